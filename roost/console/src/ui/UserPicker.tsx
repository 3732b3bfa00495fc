import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { read } from "../api/requests";
import { useSignedIn } from "../app/viewer";
import { type Choices, Picker, type PickerProps } from "./Picker";

const USER_CHOICES = graphql(`
  query UserChoices($workspaceId: ID, $search: String) {
    users(workspaceId: $workspaceId, search: $search, orderBy: USERNAME_ASC, first: 20) {
      nodes { id username }
      pageInfo { hasNextPage }
    }
  }
`);
const PICKED_USER = graphql(`query PickedUser($id: ID!) { user(id: $id) { id username } }`);

/** Without a workspace, it searches all users whom the viewer knows. */
export async function searchUsers(workspaceId: string | null, search: string): Promise<Choices> {
  const { nodes, pageInfo } = (await read(USER_CHOICES, { workspaceId, search })).users;
  const choices = nodes.map(({ id, username }) => ({ value: id, label: username }));
  return { choices, hasMore: pageInfo.hasNextPage };
}

/** Picks one of the workspace's people, and gives their id. */
export function UserPicker(props: PickerProps) {
  const { workspace } = useSignedIn();
  const { data } = useLiveQuery(PICKED_USER, props.value ? { id: props.value } : null);
  return (
    <Picker
      {...props}
      valueLabel={data?.user?.username}
      search={(text) => searchUsers(workspace.id, text)}
    />
  );
}
