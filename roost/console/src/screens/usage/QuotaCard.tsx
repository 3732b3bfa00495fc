import "./QuotaCard.css";
import { Pencil, Trash2 } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { QuotaCardFragment } from "../../generated/graphql";
import { Badge } from "../../ui/Badge";
import { FormDialog } from "../../ui/Dialog";
import { formatCompact, formatCost } from "../../ui/format";
import { Menu, MenuItem } from "../../ui/Menu";
import { QuotaDialog, scopeOf } from "./QuotaDialog";
import { describeLimits } from "./TurnLimits";

graphql(`
  fragment QuotaCard on Quota {
    id
    instanceId
    userId
    workspace { id }
    instance { id displayName }
    user { id username }
    monthlyCostUsd
    monthlyTokens
    warnAtPercent
    isLocked
    turnLimits { ...SpendingLimits }
    standing { state resetsAt used { costUsd totalTokens } }
  }
`);
const DELETE_QUOTA = graphql(`mutation DeleteQuota($id: ID!) { deleteQuota(id: $id) }`);

export function QuotaCard({ quota }: { quota: QuotaCardFragment }) {
  const { viewer, workspace } = useSignedIn();
  const [dialog, setDialog] = useState<"edit" | "remove">();
  const close = () => setDialog(undefined);
  const { state, used } = quota.standing;
  const scope = scopeOf(quota);
  const turnLimits = describeLimits(quota.turnLimits);
  const canChange = quota.isLocked ? viewer.isAdmin : workspace.viewerPermissions.canManage;
  return (
    <li className="card stack tight quota-card">
      <div className="row">
        <h3 className="grow">{scope}</h3>
        {state === "NEAR" && <Badge tone="warning">Nearly used up</Badge>}
        {state === "REACHED" && <Badge tone="bad">Used up</Badge>}
        {canChange && (
          <Menu label={`Actions for the quota: ${scope}`}>
            <MenuItem icon={Pencil} onSelect={() => setDialog("edit")}>
              Edit
            </MenuItem>
            <MenuItem icon={Trash2} isDestructive onSelect={() => setDialog("remove")}>
              Remove
            </MenuItem>
          </Menu>
        )}
      </div>
      {quota.monthlyCostUsd !== null && (
        <Meter
          label="Cost"
          used={Number(used.costUsd)}
          limit={Number(quota.monthlyCostUsd)}
          warnAtPercent={quota.warnAtPercent}
          format={formatCost}
        />
      )}
      {quota.monthlyTokens !== null && (
        <Meter
          label="Tokens"
          used={used.totalTokens}
          limit={quota.monthlyTokens}
          warnAtPercent={quota.warnAtPercent}
          format={formatCompact}
        />
      )}
      {turnLimits && <p className="muted small">Each turn or task stops at {turnLimits}.</p>}
      {quota.isLocked && <p className="muted small">Only an administrator can change this.</p>}
      {dialog === "edit" && <QuotaDialog quota={quota} onClose={close} />}
      {dialog === "remove" && (
        <FormDialog
          title="Remove this quota?"
          submitLabel="Remove"
          isDestructive
          onSubmit={() => mutate(DELETE_QUOTA, { id: quota.id })}
          onClose={close}
        >
          <p>
            The limits on <strong>{scope}</strong> end at once. Other quotas still hold.
          </p>
        </FormDialog>
      )}
    </li>
  );
}

type MeterProps = {
  label: string;
  used: number;
  limit: number;
  warnAtPercent: number;
  format: (value: number) => string;
};

function Meter({ label, used, limit, warnAtPercent, format }: MeterProps) {
  const percent = limit ? Math.min(100, (100 * used) / limit) : 100;
  const tone = used >= limit ? "bad" : percent >= warnAtPercent ? "warning" : "good";
  const text = `${format(used)} of ${format(limit)}`;
  return (
    <div className={`quota-meter ${tone}`}>
      <span className="muted" aria-hidden>
        {label}
      </span>
      <span aria-hidden>{text}</span>
      {/* biome-ignore lint/a11y/useSemanticElements: browsers do not style <meter> alike */}
      <div
        role="meter"
        aria-label={label}
        aria-valuenow={Math.round(percent)}
        aria-valuetext={text}
      >
        <div style={{ width: `${percent}%` }} />
      </div>
    </div>
  );
}
