import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { read } from "../api/requests";
import { useSignedIn } from "../app/viewer";
import { type Choices, Picker, type PickerProps } from "./Picker";

const INSTANCE_CHOICES = graphql(`
  query InstanceChoices($workspaceId: ID, $search: String) {
    instances(workspaceId: $workspaceId, search: $search, orderBy: NAME_ASC, first: 20) {
      nodes { id name displayName }
      pageInfo { hasNextPage }
    }
  }
`);
const PICKED_INSTANCE = graphql(`
  query PickedInstance($id: ID!) { instance(id: $id) { id name displayName } }
`);

/** `key` is what a choice gives. A name is unique only within its workspace. */
export async function searchInstances(
  workspaceId: string | null,
  search: string,
  key: "id" | "name",
): Promise<Choices> {
  const { nodes, pageInfo } = (await read(INSTANCE_CHOICES, { workspaceId, search })).instances;
  const choices = nodes.map(({ id, name, displayName }) => ({
    value: key === "id" ? id : name,
    label: displayName,
    note: name === displayName.toLowerCase().replaceAll(" ", "-") ? undefined : name,
  }));
  return { choices, hasMore: pageInfo.hasNextPage };
}

/** Picks one of the workspace's instances, and gives its id. */
export function InstancePicker(props: PickerProps) {
  const { workspace } = useSignedIn();
  const { data } = useLiveQuery(PICKED_INSTANCE, props.value ? { id: props.value } : null);
  return (
    <Picker
      {...props}
      valueLabel={data?.instance?.displayName}
      search={(text) => searchInstances(workspace.id, text, "id")}
    />
  );
}
