import { useState } from "react";
import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate, read } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { WorkspaceRole } from "../../generated/graphql";
import { FormDialog } from "../../ui/Dialog";
import { Checkbox, type FormValues, SelectField, TextField } from "../../ui/Form";
import { Picker } from "../../ui/Picker";
import { searchUsers } from "../../ui/UserPicker";
import type { Grantee } from "./GrantsDialog";
import { PasswordField } from "./PasswordField";
import { ROLE_HINTS, SET_MEMBER } from "./PersonMenu";

const CAN_INVITE = graphql(`query CanInvite { singleSignOnUrl }`);
const IS_MEMBER = graphql(`
  query IsMember($workspaceId: ID!, $userId: ID!) { workspace(id: $workspaceId) { id members(userId: $userId) { totalCount } } }
`);
const CREATE_USER = graphql(
  `mutation CreateUser($input: CreateUserInput!) { createUser(input: $input) { id username } }`,
);
const INVITE_USER = graphql(
  `mutation InviteUser($input: InviteUserInput!) { inviteUser(input: $input) { id username } }`,
);

type AddPersonProps = {
  /** Called for someone who needs grants to use anything. */
  onMemberAdded: (user: Grantee) => void;
  onClose: () => void;
};

export function AddPerson({ onMemberAdded, onClose }: AddPersonProps) {
  const { viewer, workspace, workspaces } = useSignedIn();
  const [way, setWay] = useState("password");
  const [role, setRole] = useState<WorkspaceRole>("MEMBER");
  const [userId, setUserId] = useState("");
  const singleSignOn = useLiveQuery(CAN_INVITE, {});
  const canInvite =
    !!singleSignOn.data?.singleSignOnUrl || singleSignOn.error?.reason === "ISSUER_UNAVAILABLE";
  const knowsOthers =
    viewer.isAdmin ||
    workspaces.filter((each) => each.viewerPermissions.canManageMembers).length > 1;
  const workspaceId = workspace.id;

  async function join(values: FormValues): Promise<Grantee> {
    const place = { workspaceId, role, isAdmin: values.isChecked("isAdmin") };
    if (way === "invite")
      return (await mutate(INVITE_USER, { input: { ...place, email: values.text("email") } }))
        .inviteUser;
    if (way === "password") {
      const input = {
        ...place,
        username: values.text("username"),
        password: values.text("password"),
      };
      return (await mutate(CREATE_USER, { input })).createUser;
    }
    // Adding someone a second time would change their role.
    if ((await read(IS_MEMBER, { workspaceId, userId })).workspace?.members.totalCount)
      throw badInput("userId", "They are in this workspace already.");
    return (await mutate(SET_MEMBER, { input: { workspaceId, userId, role } })).setWorkspaceMember
      .user;
  }

  async function add(values: FormValues) {
    const user = await join(values);
    if (role === "MEMBER" && !values.isChecked("isAdmin")) onMemberAdded(user);
  }

  return (
    <FormDialog title="Add a person" submitLabel="Add" onSubmit={add} onClose={onClose}>
      {(canInvite || knowsOthers) && (
        <SelectField
          name="way"
          label="They sign in with"
          value={way}
          onChange={({ target }) => setWay(target.value)}
        >
          <option value="password">A password that you give them</option>
          {canInvite && <option value="invite">Single sign-on</option>}
          {knowsOthers && <option value="existing">An account that they have here</option>}
        </SelectField>
      )}
      {way === "password" && (
        <>
          <TextField
            name="username"
            label="Username"
            autoCapitalize="none"
            spellCheck={false}
            required
          />
          <PasswordField />
        </>
      )}
      {way === "invite" && (
        <TextField
          name="email"
          label="Email address"
          inputMode="email"
          autoCapitalize="none"
          hint="The one that they sign in with. Roost sends no mail, so tell them yourself."
          required
        />
      )}
      {way === "existing" && (
        <Picker
          name="userId"
          label="Account"
          required
          value={userId}
          onChange={setUserId}
          search={(text) => searchUsers(null, text)}
        />
      )}
      <SelectField
        name="role"
        label="Role"
        hint={ROLE_HINTS[role]}
        value={role}
        onChange={({ target }) => setRole(target.value as WorkspaceRole)}
      >
        <option value="MEMBER">Member</option>
        <option value="OWNER">Owner</option>
      </SelectField>
      {viewer.isAdmin && way !== "existing" && (
        <Checkbox
          name="isAdmin"
          label="Administrator"
          hint="They may do everything, in every workspace."
        />
      )}
    </FormDialog>
  );
}
