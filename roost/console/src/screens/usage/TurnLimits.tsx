import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import type { SpendingLimitsFragment, TurnLimitsInput } from "../../generated/graphql";
import { type FormValues, TextField } from "../../ui/Form";
import { countOf, formatCompact, formatCost } from "../../ui/format";
import { dollarsIn, dollarsText } from "./amounts";

graphql(`fragment SpendingLimits on TurnLimits { modelCalls tokens costUsd }`);

type Limits = SpendingLimitsFragment | null | undefined;

/** The fields for what one turn or task may spend. `each` is its name, such as "task". */
export function TurnLimitFields({ limits, each }: { limits: Limits; each: string }) {
  return (
    <div className="columns">
      <TextField
        name="costUsd"
        label={`Dollars for each ${each}`}
        inputMode="decimal"
        placeholder="No limit"
        defaultValue={dollarsText(limits?.costUsd)}
      />
      <TextField
        name="tokens"
        label={`Tokens for each ${each}`}
        inputMode="numeric"
        placeholder="No limit"
        defaultValue={limits?.tokens ?? ""}
      />
      <TextField
        name="modelCalls"
        label={`Model calls for each ${each}`}
        inputMode="numeric"
        placeholder="No limit"
        defaultValue={limits?.modelCalls ?? ""}
      />
    </div>
  );
}

export function turnLimitsIn(values: FormValues): TurnLimitsInput | null {
  const limits = {
    costUsd: dollarsIn(values, "costUsd"),
    tokens: values.integer("tokens"),
    modelCalls: values.integer("modelCalls"),
  };
  const given = Object.entries(limits).filter(([, limit]) => limit !== null);
  for (const [name, limit] of given)
    if (!Number(limit)) throw badInput(name, "Give more than 0, or leave it empty for no limit.");
  return given.length ? limits : null;
}

/** As in "$5.00 or 50 model calls". Null if there are none. */
export function describeLimits(limits: Limits): string | null {
  const parts = [
    limits?.costUsd && formatCost(limits.costUsd),
    limits?.tokens && `${formatCompact(limits.tokens)} tokens`,
    limits?.modelCalls && countOf(limits.modelCalls, "model call"),
  ];
  return parts.filter(Boolean).join(" or ") || null;
}
