import { Archive, Pencil, Shrink, Trash2 } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { FormDialog } from "../../ui/Dialog";
import { TextField } from "../../ui/Form";
import { Menu, MenuItem } from "../../ui/Menu";
import { toast } from "../../ui/Toasts";
import { titleOf, useSession } from "./session";

const RENAME_SESSION = graphql(`
  mutation RenameSession($id: ID!, $title: String) { updateSession(input: { id: $id, title: $title }) { id } }
`);
const COMPACT_SESSION = graphql(`
  mutation CompactSession($id: ID!) { compactSession(id: $id) { outcomes { compacted reason } } }
`);
const ARCHIVE_SESSION = graphql(
  `mutation ArchiveSession($id: ID!) { archiveSession(id: $id) { id } }`,
);
const DELETE_SESSION = graphql(`mutation DeleteSession($id: ID!) { deleteSession(id: $id) }`);

export function SessionMenu() {
  const session = useSession();
  const { id, status } = session;
  const [, navigate] = useLocation();
  const [dialog, setDialog] = useState<"rename" | "compact" | "archive" | "delete">();
  const close = () => setDialog(undefined);
  const leave = () => navigate("/chat");

  async function compact() {
    const { outcomes } = (await mutate(COMPACT_SESSION, { id }, { timeoutSeconds: 330 }))
      .compactSession;
    for (const { compacted, reason } of outcomes)
      if (!compacted) toast(`Nothing was compacted. ${reason ?? ""}`);
  }

  return (
    <>
      <Menu label="Actions for this chat">
        {status === "ACTIVE" && (
          <>
            <MenuItem icon={Pencil} onSelect={() => setDialog("rename")}>
              Rename
            </MenuItem>
            <MenuItem icon={Shrink} onSelect={() => setDialog("compact")}>
              Compact
            </MenuItem>
          </>
        )}
        {status !== "ARCHIVED" && (
          <MenuItem icon={Archive} onSelect={() => setDialog("archive")}>
            Archive
          </MenuItem>
        )}
        <MenuItem icon={Trash2} isDestructive onSelect={() => setDialog("delete")}>
          Delete
        </MenuItem>
      </Menu>
      {dialog === "rename" && (
        <FormDialog
          title="Rename this chat"
          submitLabel="Rename"
          onClose={close}
          onSubmit={(values) => mutate(RENAME_SESSION, { id, title: values.text("title") })}
        >
          <TextField name="title" label="Title" defaultValue={session.title ?? ""} required />
        </FormDialog>
      )}
      {dialog === "compact" && (
        <FormDialog
          title="Compact this chat?"
          submitLabel="Compact"
          onClose={close}
          onSubmit={compact}
        >
          <p>
            The agent goes on from a summary, which makes later answers cheaper. You keep every
            message. This can take a few minutes.
          </p>
        </FormDialog>
      )}
      {dialog === "archive" && (
        <FormDialog
          title="Archive this chat?"
          submitLabel="Archive"
          onClose={close}
          onSubmit={() => mutate(ARCHIVE_SESSION, { id }).then(leave)}
        >
          <p>You can still read and search it, but it cannot be continued.</p>
        </FormDialog>
      )}
      {dialog === "delete" && (
        <FormDialog
          title={`Delete “${titleOf(session)}”?`}
          submitLabel="Delete"
          isDestructive
          onClose={close}
          onSubmit={() => mutate(DELETE_SESSION, { id }).then(leave)}
        >
          <p>
            Its messages and files are deleted for good. What the agent wrote to its memory stays.
          </p>
        </FormDialog>
      )}
    </>
  );
}
