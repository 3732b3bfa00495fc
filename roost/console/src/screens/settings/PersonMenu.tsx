import { Ban, KeyRound, Trash2, Undo2, UserCog, UserMinus } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { PersonFragment, WorkspaceRole } from "../../generated/graphql";
import { FormDialog } from "../../ui/Dialog";
import { TextField } from "../../ui/Form";
import { Menu, MenuItem } from "../../ui/Menu";
import { toast } from "../../ui/Toasts";
import { PasswordField } from "./PasswordField";

export const SET_MEMBER = graphql(`
  mutation SetMember($input: SetWorkspaceMemberInput!) { setWorkspaceMember(input: $input) { user { id username } } }
`);
const REMOVE_MEMBER = graphql(`
  mutation RemoveMember($workspaceId: ID!, $userId: ID!) { removeWorkspaceMember(workspaceId: $workspaceId, userId: $userId) }
`);
const RESET_PASSWORD = graphql(`
  mutation ResetPassword($userId: ID!, $password: String!) { resetPassword(userId: $userId, password: $password) { id } }
`);
const BAN_USER = graphql(
  `mutation BanUser($userId: ID!, $reason: String) { banUser(id: $userId, reason: $reason) { id } }`,
);
const UNBAN_USER = graphql(`mutation UnbanUser($userId: ID!) { unbanUser(id: $userId) { id } }`);
const DELETE_USER = graphql(
  `mutation DeleteUser($userId: ID!, $reason: String) { deleteUser(id: $userId, reason: $reason) }`,
);

export const ROLE_HINTS: Record<WorkspaceRole, string> = {
  OWNER: "An owner manages everything in the workspace, and sees everyone's chats.",
  MEMBER: "A member uses only the instances that they are given, and sees only their own chats.",
};

/** What can be done to a person. Without a `role`, it offers only what concerns their account. */
export function PersonMenu({ user, role }: { user: PersonFragment; role?: WorkspaceRole }) {
  const { viewer, workspace } = useSignedIn();
  const [dialog, setDialog] = useState<"role" | "remove" | "password" | "ban" | "delete">();
  const onClose = () => setDialog(undefined);
  const { id: userId, username } = user;
  const member = { workspaceId: workspace.id, userId };
  const otherRole = role === "OWNER" ? "MEMBER" : "OWNER";
  const asOther = otherRole === "OWNER" ? "an owner" : "a member";
  const managesAccount = viewer.isAdmin && userId !== viewer.id;
  const reason = (
    <TextField name="reason" label="Reason" hint="For the audit log. It may be left empty." />
  );
  if (!role && !managesAccount) return null;
  return (
    <>
      <Menu label={`Actions for ${username}`}>
        {role && (
          <>
            <MenuItem icon={UserCog} onSelect={() => setDialog("role")}>
              Make {asOther}
            </MenuItem>
            <MenuItem icon={UserMinus} isDestructive onSelect={() => setDialog("remove")}>
              Remove from the workspace
            </MenuItem>
          </>
        )}
        {role && managesAccount && <hr />}
        {managesAccount && (
          <>
            <MenuItem icon={KeyRound} onSelect={() => setDialog("password")}>
              Reset the password
            </MenuItem>
            {user.bannedAt ? (
              <MenuItem icon={Undo2} onSelect={() => mutate(UNBAN_USER, { userId })}>
                Lift the ban
              </MenuItem>
            ) : (
              <MenuItem icon={Ban} isDestructive onSelect={() => setDialog("ban")}>
                Ban
              </MenuItem>
            )}
            <MenuItem icon={Trash2} isDestructive onSelect={() => setDialog("delete")}>
              Delete the account
            </MenuItem>
          </>
        )}
      </Menu>
      {dialog === "role" && (
        <FormDialog
          title={`Make ${username} ${asOther}?`}
          submitLabel="Change role"
          onSubmit={() => mutate(SET_MEMBER, { input: { ...member, role: otherRole } })}
          onClose={onClose}
        >
          <p>{ROLE_HINTS[otherRole]}</p>
        </FormDialog>
      )}
      {dialog === "remove" && (
        <FormDialog
          title={`Remove ${username}?`}
          submitLabel="Remove"
          isDestructive
          onSubmit={() => mutate(REMOVE_MEMBER, member)}
          onClose={onClose}
        >
          <p>
            They lose {workspace.name} and the instances that they were given, and their automation
            here stops. Their account stays.
            {!viewer.isAdmin && " You may need an administrator to add them again."}
          </p>
        </FormDialog>
      )}
      {dialog === "password" && (
        <FormDialog
          title={`Reset the password of ${username}`}
          submitLabel="Reset"
          onSubmit={async (values) => {
            await mutate(RESET_PASSWORD, { userId, password: values.text("password") });
            toast(`${username} has a new password.`);
          }}
          onClose={onClose}
        >
          <p>They are signed out everywhere. Their API tokens go on working.</p>
          <PasswordField />
        </FormDialog>
      )}
      {dialog === "ban" && (
        <FormDialog
          title={`Ban ${username}?`}
          submitLabel="Ban"
          isDestructive
          onSubmit={(values) => mutate(BAN_USER, { userId, reason: values.optional("reason") })}
          onClose={onClose}
        >
          <p>
            They are shut out of every workspace at once, and their turns and automation stop. Their
            data stays, and you can lift the ban.
          </p>
          {reason}
        </FormDialog>
      )}
      {dialog === "delete" && (
        <FormDialog
          title={`Delete the account of ${username}?`}
          submitLabel="Delete"
          isDestructive
          onSubmit={(values) => mutate(DELETE_USER, { userId, reason: values.optional("reason") })}
          onClose={onClose}
        >
          <p>
            Their chats, tasks, schedules, webhooks and loops are deleted in every workspace. So is
            a workspace that was made at their sign-up, if they are alone in it. This cannot be
            undone.
          </p>
          {reason}
        </FormDialog>
      )}
    </>
  );
}
