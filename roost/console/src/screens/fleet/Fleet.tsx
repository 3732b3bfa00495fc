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
import { Filters, keyIn, SelectFilter } from "../../ui/Filters";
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

/** The filters and orders by their names in the address. The empty name is the default. */
const FILTERS = {
  "": "Any status",
  running: "Running",
  starting: "Starting",
  failed: "Failed",
  asleep: "Asleep",
  stopped: "Stopped",
};
const STATUSES: Record<keyof typeof FILTERS, InstanceStatus[]> = {
  "": [],
  running: ["RUNNING"],
  starting: ["CREATING", "STARTING"],
  failed: ["FAILED"],
  asleep: ["ASLEEP"],
  stopped: ["STOPPING", "STOPPED"],
};
const ORDERS = { "": "By status", name: "By name", newest: "Newest first", oldest: "Oldest first" };
const ORDER_KEYS: Record<keyof typeof ORDERS, InstanceOrder> = {
  "": "STATUS_ASC",
  name: "NAME_ASC",
  newest: "CREATED_AT_DESC",
  oldest: "CREATED_AT_ASC",
};

export default function Fleet() {
  const { workspace } = useSignedIn();
  const [, navigate] = useLocation();
  const [isCreating, setIsCreating] = useState(false);
  const [search, setSearch] = useAddressState("search");
  const [status, setStatus] = useAddressState("status");
  const [order, setOrder] = useAddressState("order");
  const statuses = STATUSES[keyIn(FILTERS, status) ?? ""];
  const orderBy = ORDER_KEYS[keyIn(ORDERS, order) ?? ""];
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
    search || statuses.length ? (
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
        <Filters>
          <SearchBox label="Search instances" value={search} onChange={setSearch} />
          <SelectFilter label="Status" options={FILTERS} value={status} onChange={setStatus} />
          <SelectFilter label="Order" options={ORDERS} value={order} onChange={setOrder} />
        </Filters>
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
