import "./Form.css";
import {
  type ComponentProps,
  createContext,
  type ReactNode,
  use,
  useEffect,
  useId,
  useState,
} from "react";
import { type ApiError, asApiError, badInput } from "../api/errors";
import { Button } from "./Button";
import { Notice, ServerText } from "./Notice";

/** What a form holds, by its fields' names. */
export class FormValues {
  readonly data: FormData;

  constructor(data: FormData) {
    this.data = data;
  }

  text(name: string): string {
    return String(this.data.get(name) ?? "");
  }

  /** The text, or null if it is blank. */
  optional(name: string): string | null {
    return this.text(name).trim() ? this.text(name) : null;
  }

  /** A whole number, which may have its thousands separated, or null if it is blank. */
  integer(name: string): number | null {
    const text = this.text(name).trim();
    if (!text) return null;
    if (!/^(\d+|\d{1,3}([,_ ]\d{3})+)$/.test(text)) throw badInput(name, "Give a whole number.");
    return Number(text.replace(/\D/g, ""));
  }

  /** The items of a list that is split by commas or lines. */
  list(name: string): string[] {
    return this.text(name)
      .split(/[,\n]/)
      .map((item) => item.trim())
      .filter(Boolean);
  }

  isChecked(name: string): boolean {
    return this.data.has(name);
  }
}

const FieldError = createContext<ApiError | undefined>(undefined);

export type FormProps = {
  submitLabel: string;
  isDestructive?: boolean;
  /** A failure is shown at the field whose name is its `extensions.field`, or else below. */
  onSubmit: (values: FormValues, form: HTMLFormElement) => Promise<unknown>;
  /** More buttons, beside the one that submits. */
  actions?: ReactNode;
  children?: ReactNode;
};

export function Form({ submitLabel, isDestructive, onSubmit, actions, children }: FormProps) {
  const [isBusy, setIsBusy] = useState(false);
  const [failure, setFailure] = useState<{ error: ApiError; field: HTMLElement | null }>();

  useEffect(() => {
    failure?.field?.closest("details")?.setAttribute("open", "");
    failure?.field?.focus();
  }, [failure]);

  async function submit(form: HTMLFormElement) {
    setIsBusy(true);
    setFailure(undefined);
    try {
      await onSubmit(new FormValues(new FormData(form)), form);
    } catch (cause) {
      const error = asApiError(cause);
      const selector = `.field [name="${CSS.escape(error.field ?? "")}"]`;
      setFailure({ error, field: form.querySelector<HTMLElement>(selector) });
    } finally {
      setIsBusy(false);
    }
  }

  return (
    <form
      className="stack"
      onChange={({ target }) => target === failure?.field && setFailure(undefined)}
      onSubmit={(event) => {
        event.preventDefault();
        event.stopPropagation();
        if (!isBusy) void submit(event.currentTarget);
      }}
    >
      <FieldError value={failure?.error}>{children}</FieldError>
      {failure && !failure.field && <Notice tone="bad">{failure.error.message}</Notice>}
      <div className="row form-actions">
        <Button type="submit" variant={isDestructive ? "danger" : "primary"} isBusy={isBusy}>
          {submitLabel}
        </Button>
        {actions}
      </div>
    </form>
  );
}

type Labelled = { name: string; label: string; hint?: ReactNode };
type ControlProps = {
  id: string;
  name: string;
  "aria-describedby": string;
  "aria-invalid": boolean;
};

export function Field({
  name,
  label,
  hint,
  children,
}: Labelled & { children: (control: ControlProps) => ReactNode }) {
  const id = useId();
  const error = use(FieldError);
  // The server calls a field by its name in the API, and the user knows it by its label.
  const message = error?.field === name && error.message.replaceAll(`\`${name}\``, `“${label}”`);
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, name, "aria-describedby": `${id}-note`, "aria-invalid": !!message })}
      <p id={`${id}-note`} className={message ? "field-error" : "field-hint"}>
        {message ? <ServerText text={message} /> : hint}
      </p>
    </div>
  );
}

export function TextField({ name, label, hint, ...rest }: Labelled & ComponentProps<"input">) {
  return (
    <Field name={name} label={label} hint={hint}>
      {(control) => <input className="control" autoComplete="off" {...control} {...rest} />}
    </Field>
  );
}

export function TextArea({ name, label, hint, ...rest }: Labelled & ComponentProps<"textarea">) {
  return (
    <Field name={name} label={label} hint={hint}>
      {(control) => <textarea className="control" rows={4} {...control} {...rest} />}
    </Field>
  );
}

export function SelectField({ name, label, hint, ...rest }: Labelled & ComponentProps<"select">) {
  return (
    <Field name={name} label={label} hint={hint}>
      {(control) => <select className="control" {...control} {...rest} />}
    </Field>
  );
}

export function Checkbox({ label, hint, ...rest }: Labelled & ComponentProps<"input">) {
  return (
    <label className="checkbox">
      <input type="checkbox" {...rest} />
      <span>
        {label}
        {hint && <span className="field-hint">{hint}</span>}
      </span>
    </label>
  );
}

/** Folds away the fields that most people leave alone. */
export function MoreOptions({ children }: { children: ReactNode }) {
  return (
    <details className="more-options">
      <summary>More options</summary>
      <div className="stack">{children}</div>
    </details>
  );
}
