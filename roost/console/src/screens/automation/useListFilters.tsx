import type { LucideIcon } from "lucide-react";
import { useSignedIn } from "../../app/viewer";
import { Filters, keyIn, SelectFilter } from "../../ui/Filters";
import { InstancePicker } from "../../ui/InstancePicker";
import { SearchBox, useAddressState } from "../../ui/Search";
import { Empty } from "../../ui/States";

type Nothing = { things: string; icon: LucideIcon; explanation: string };

/**
 * Keeps a list's search, instance and status in the address. Returns them, with their controls and
 * with what to show in place of an empty list.
 */
export function useListFilters<Status extends string>(
  { things, icon, explanation }: Nothing,
  statuses: Record<Status, string>,
) {
  const { workspace } = useSignedIn();
  const [search, setSearch] = useAddressState("search");
  const [instance, setInstance] = useAddressState("instance");
  const [chosen, setStatus] = useAddressState("status");
  const status = keyIn(statuses, chosen);
  return {
    status,
    variables: { workspaceId: workspace.id, instanceId: instance || null, search: search || null },
    controls: (
      <Filters>
        <SearchBox label={`Search ${things}`} value={search} onChange={setSearch} />
        <InstancePicker
          label="Instance"
          placeholder="All instances"
          value={instance}
          onChange={setInstance}
        />
        <SelectFilter
          label="Status"
          options={{ "": "Any status", ...statuses }}
          value={status ?? ""}
          onChange={setStatus}
        />
      </Filters>
    ),
    empty:
      search || instance || status ? (
        <Empty title={`No ${things} match`} />
      ) : (
        <Empty icon={icon} title={`No ${things} yet`}>
          {explanation}
        </Empty>
      ),
  };
}
