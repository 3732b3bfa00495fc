import { badInput } from "../../api/errors";
import type { FormValues } from "../../ui/Form";

/** Reads dollars as an exact decimal, with or without `$` and commas. Null if it is blank. */
export function dollarsIn(values: FormValues, name: string): string | null {
  const text = values.text(name).replace("$", "").trim();
  if (!text) return null;
  if (!/^((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)$/.test(text))
    throw badInput(name, "Give an amount of dollars, such as 12.50.");
  return text.replaceAll(",", "");
}

/** An exact decimal as a field's text, with no exponent and no zeros at its end. */
export function dollarsText(usd: string | null | undefined): string {
  if (usd == null) return "";
  return Number(usd).toLocaleString("en", { useGrouping: false, maximumFractionDigits: 9 });
}
