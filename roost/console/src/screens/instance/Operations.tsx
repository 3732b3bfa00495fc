import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import type { InstanceOperationStep, ShownOperationFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { labelOf } from "../../ui/format";
import { Notice, ServerText } from "../../ui/Notice";
import { Time } from "../../ui/Time";
import type { TabProps } from "./shown";

graphql(
  `fragment ShownOperation on InstanceOperation { id kind status step error warnings endedAt }`,
);
const OPERATIONS = graphql(`
  query RecentOperations($instanceId: ID!) {
    instanceOperations(instanceId: $instanceId, first: 20) { nodes { ...ShownOperation } }
  }
`);
const CANCEL = graphql(
  `mutation CancelOperation($id: ID!) { cancelInstanceOperation(id: $id) { id } }`,
);

const OUTCOME_SHOWN_MS = 24 * 3600 * 1000;
const STEPS: Record<InstanceOperationStep, string> = {
  INSTALLING: "Fetching the new version",
  SNAPSHOTTING: "Copying its files",
  RESTORING: "Putting the files in place",
  CHECKING: "Waiting for the new version to answer",
  ROLLING_BACK: "Putting the former version back",
};

/** For owners: the operations under way, and for a day how the last one ended. */
export function Operations({ instance: { id: instanceId } }: TabProps) {
  const { data } = useLiveQuery(
    OPERATIONS,
    { instanceId },
    { on: ["InstanceOperationChanged"], instanceId },
  );
  const all = data?.instanceOperations.nodes ?? [];
  const open = all.filter(({ endedAt }) => !endedAt).reverse();
  if (!open.length) return all[0] && <Outcome {...all[0]} />;
  return open.map(({ id, kind, status, step }) => (
    <Notice
      key={id}
      action={
        status === "PENDING" ? (
          <Button small onClick={() => mutate(CANCEL, { id })}>
            Cancel
          </Button>
        ) : (
          <progress className="instance-progress" aria-label={labelOf(kind)} />
        )
      }
    >
      {`${labelOf(kind)}: ${status === "PENDING" ? "Waiting for its turn" : STEPS[step]}…`}
    </Notice>
  ));
}

function Outcome({ kind, status, error, warnings, endedAt }: ShownOperationFragment) {
  if (!endedAt || Date.now() - Date.parse(endedAt) > OUTCOME_SHOWN_MS) return null;
  // A snapshot's own row tells how it went.
  if (kind === "SNAPSHOT" && status !== "FAILED") return null;
  const tone = status === "FAILED" ? "bad" : error || warnings.length ? "warning" : "good";
  const ending = status === "CANCELLED" ? "was cancelled" : status.toLowerCase();
  return (
    <Notice tone={tone}>
      <p>
        The {kind.toLowerCase()} {ending} <Time value={endedAt} />
      </p>
      {error && (
        <p>
          <ServerText text={error} />
        </p>
      )}
      {warnings.length > 0 && <p className="keep-lines">{warnings.join("\n")}</p>}
    </Notice>
  );
}
