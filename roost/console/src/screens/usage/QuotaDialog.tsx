import { useState } from "react";
import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { QuotaCardFragment } from "../../generated/graphql";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, MoreOptions, TextField } from "../../ui/Form";
import { InstancePicker } from "../../ui/InstancePicker";
import { UserPicker } from "../../ui/UserPicker";
import { dollarsIn, dollarsText } from "./amounts";
import { TurnLimitFields, turnLimitsIn } from "./TurnLimits";

const SET_QUOTA = graphql(
  `mutation SetQuota($input: SetQuotaInput!) { setQuota(input: $input) { id } }`,
);

/** Whose usage a quota limits. */
export function scopeOf({
  workspace,
  instance,
  instanceId,
  user,
  userId,
}: QuotaCardFragment): string {
  const who = userId && (user?.username ?? "A former member");
  const where = instanceId && (instance?.displayName ?? "an instance that you cannot see");
  if (!workspace) return `${who} in all workspaces`;
  return [who, where].filter(Boolean).join(" on ") || "The whole workspace";
}

export function QuotaDialog({
  quota,
  onClose,
}: {
  quota?: QuotaCardFragment;
  onClose: () => void;
}) {
  const { viewer, workspace } = useSignedIn();
  const [instance, setInstance] = useState(quota?.instanceId ?? "");
  const [user, setUser] = useState(quota?.userId ?? "");

  async function save(values: FormValues) {
    // A new quota may turn out to exist, and then keeps the limits that are left blank here.
    const blank = quota ? null : undefined;
    const limits = {
      monthlyCostUsd: dollarsIn(values, "monthlyCostUsd") ?? blank,
      monthlyTokens: values.integer("monthlyTokens") ?? blank,
      turnLimits: turnLimitsIn(values) ?? blank,
    };
    if (Object.values(limits).every((limit) => limit === blank))
      throw badInput("monthlyCostUsd", "Give at least one limit.");
    const input = {
      ...limits,
      workspaceId: quota ? quota.workspace?.id : workspace.id,
      instanceId: instance || null,
      userId: user || null,
      warnAtPercent: values.integer("warnAtPercent") ?? undefined,
    };
    await mutate(SET_QUOTA, { input });
  }

  return (
    <FormDialog
      title={quota ? `Quota: ${scopeOf(quota)}` : "Set a quota"}
      isWide
      submitLabel="Save"
      onSubmit={save}
      onClose={onClose}
    >
      <div className="columns">
        <TextField
          name="monthlyCostUsd"
          label="Dollars a month"
          inputMode="decimal"
          placeholder="No limit"
          defaultValue={dollarsText(quota?.monthlyCostUsd)}
        />
        <TextField
          name="monthlyTokens"
          label="Tokens a month"
          inputMode="numeric"
          placeholder="No limit"
          defaultValue={quota?.monthlyTokens ?? ""}
        />
      </div>
      {!quota && (
        <>
          <div className="columns">
            <InstancePicker
              name="instanceId"
              label="Instance"
              placeholder="All together"
              value={instance}
              onChange={setInstance}
            />
            <UserPicker
              name="userId"
              label="Person"
              placeholder="Everyone together"
              value={user}
              onChange={setUser}
            />
          </div>
          <p className="muted small">
            If these have a quota already, the limits that you give replace its own.
          </p>
        </>
      )}
      <MoreOptions>
        <TurnLimitFields limits={quota?.turnLimits} each="turn" />
        <TextField
          name="warnAtPercent"
          label="Warn at this percentage"
          inputMode="numeric"
          placeholder={String(quota?.warnAtPercent ?? 80)}
          hint="The warning appears in the inbox."
        />
      </MoreOptions>
      {viewer.isAdmin && (
        <p className="muted small">
          Owners cannot change a quota that you set as an administrator.
        </p>
      )}
    </FormDialog>
  );
}
