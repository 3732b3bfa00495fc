import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import { Form, type FormValues, TextField } from "../../ui/Form";
import { labelOf } from "../../ui/format";
import { Facts, Section } from "../../ui/Page";
import { toast } from "../../ui/Toasts";

const CHANGE_PASSWORD = graphql(`
  mutation ChangePassword($input: ChangePasswordInput!) { changePassword(input: $input) { id } }
`);

export function Account() {
  const { viewer, workspace } = useSignedIn();
  const hasPassword = viewer.account?.hasPassword;

  async function change(values: FormValues, form: HTMLFormElement) {
    const input = {
      currentPassword: values.text("currentPassword"),
      newPassword: values.text("newPassword"),
    };
    if (values.text("again") !== input.newPassword)
      throw badInput("again", "This differs from the new password.");
    await mutate(CHANGE_PASSWORD, { input });
    form.reset();
    toast("Your password was changed.");
  }

  return (
    <>
      <div className="card">
        <Facts
          items={{
            Username: viewer.username,
            Workspace: workspace.name,
            Role: viewer.isAdmin ? "Administrator" : labelOf(workspace.viewerRole ?? ""),
          }}
        />
      </div>
      <Section
        title="Password"
        description={
          hasPassword
            ? "Changing it signs you out everywhere else. Your API tokens go on working."
            : "You sign in by single sign-on, and have no password. An administrator can give you one."
        }
      >
        {hasPassword && (
          <div className="settings-form">
            <Form submitLabel="Change password" onSubmit={change}>
              {/* Tells a password manager whose password this is. */}
              <input hidden readOnly autoComplete="username" value={viewer.username} />
              <TextField
                name="currentPassword"
                label="Current password"
                type="password"
                autoComplete="current-password"
                required
              />
              <TextField
                name="newPassword"
                label="New password"
                hint="At least 8 characters."
                type="password"
                autoComplete="new-password"
                required
              />
              <TextField
                name="again"
                label="New password again"
                type="password"
                autoComplete="new-password"
                required
              />
            </Form>
          </div>
        )}
      </Section>
    </>
  );
}
