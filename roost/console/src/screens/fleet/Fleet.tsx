import "./Fleet.css";
import { Boxes, Plus } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { InstanceOrder, InstanceStatus } from "../../generated/graphql";
import { Button, ButtonLink } from "../../ui/Button";
import { Dialog } from "../../ui/Dialog";
import { Page } from "../../ui/Page";
import { SearchBox, useAddressState } from "../../ui/Search";
import { Empty } from "../../ui/States";
import { CreateInstanceForm } from "./CreateInstanceForm";
import { FLEET_EVENTS } from "./events";
import { FleetFigures } from "./FleetFigures";
import { FleetTable } from "./FleetTable";

const FLEET = graphql(`
  query Fleet($workspaceId: ID!, $search: String, $statuses: [InstanceStatus!], $orderBy: InstanceOrder, $after: String) {
    instances(workspaceId: $workspaceId, search: $search, statuses: $statuses, orderBy: $orderBy, after: $after) {
      nodes { ...FleetRow }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);

/** A choice in a list. Its `key` is what the address has, and the first is the default. */
type Choice<Value> = { key: string; label: string; value: Value };

const FILTERS: Choice<InstanceStatus[]>[] = [
  { key: "", label: "Any status", value: [] },
  { key: "running", label: "Running", value: ["RUNNING"] },
  { key: "starting", label: "Starting", value: ["CREATING", "STARTING"] },
  { key: "failed", label: "Failed", value: ["FAILED"] },
  { key: "asleep", label: "Asleep", value: ["ASLEEP"] },
  { key: "stopped", label: "Stopped", value: ["STOPPING", "STOPPED"] },
];
const ORDERS: Choice<InstanceOrder>[] = [
  { key: "", label: "By status", value: "STATUS_ASC" },
  { key: "name", label: "By name", value: "NAME_ASC" },
  { key: "newest", label: "Newest first", value: "CREATED_AT_DESC" },
  { key: "oldest", label: "Oldest first", value: "CREATED_AT_ASC" },
];

/** Returns the value that the address chooses, and the list that changes it. */
function useChoice<Value>(name: string, label: string, choices: Choice<Value>[]) {
  const [key, setKey] = useAddressState(name);
  const chosen = choices.find((choice) => choice.key === key) ?? choices[0];
  const list = (
    <select
      className="control"
      aria-label={label}
      value={chosen?.key}
      onChange={({ target }) => setKey(target.value)}
    >
      {choices.map((choice) => (
        <option key={choice.key} value={choice.key}>
          {choice.label}
        </option>
      ))}
    </select>
  );
  return [chosen?.value, list] as const;
}

export default function Fleet() {
  const { workspace } = useSignedIn();
  const [, navigate] = useLocation();
  const [isCreating, setIsCreating] = useState(false);
  const [search, setSearch] = useAddressState("search");
  const [statuses, statusList] = useChoice("status", "Status", FILTERS);
  const [orderBy, orderList] = useChoice("order", "Order", ORDERS);
  const query = usePagedQuery(
    FLEET,
    { workspaceId: workspace.id, search: search.trim() || null, statuses, orderBy },
    (data) => data.instances,
    { on: [...FLEET_EVENTS, "InstanceUpdated"] },
  );

  const { canCreateInstances } = workspace.viewerPermissions;
  const create = canCreateInstances && (
    <Button variant="primary" icon={Plus} onClick={() => setIsCreating(true)}>
      New instance
    </Button>
  );
  const stopCreating = () => setIsCreating(false);
  const empty =
    search || statuses?.length ? (
      <Empty title="No instance matches" action={<ButtonLink href="/fleet">Show all</ButtonLink>} />
    ) : (
      <Empty icon={Boxes} title="There are no instances yet">
        {canCreateInstances
          ? "An instance is one OpenClaw agent, with its own files and memory."
          : "Ask an owner of this workspace to let you use one."}
      </Empty>
    );

  return (
    <Page title="Fleet" actions={create}>
      <FleetFigures />
      <div className="stack">
        <div className="row fleet-filters">
          <SearchBox label="Search instances" value={search} onChange={setSearch} />
          {statusList}
          {orderList}
        </div>
        <FleetTable query={query} empty={empty} />
      </div>
      {isCreating && (
        <Dialog title="New instance" onClose={stopCreating}>
          <CreateInstanceForm
            actions={<Button onClick={stopCreating}>Cancel</Button>}
            onCreated={(name) => navigate(`/start/${name}`)}
          />
        </Dialog>
      )}
    </Page>
  );
}
