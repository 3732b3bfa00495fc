import { Pencil, Plus } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { PeopleListQuery, PersonFragment } from "../../generated/graphql";
import { Badge } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { Filters, SelectFilter } from "../../ui/Filters";
import { formatNumber, labelOf } from "../../ui/format";
import { Section } from "../../ui/Page";
import { SearchBox, useAddressState } from "../../ui/Search";
import { Empty } from "../../ui/States";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { AddPerson } from "./AddPerson";
import { type Grantee, GrantsDialog } from "./GrantsDialog";
import { PersonMenu } from "./PersonMenu";

graphql(
  `fragment Person on User { id username email givenName familyName isAdmin bannedAt createdAt }`,
);
const PEOPLE_LIST = graphql(`
  query PeopleList($workspaceId: ID!, $search: String, $after: String) {
    workspace(id: $workspaceId) {
      id
      members(search: $search, after: $after) {
        nodes { role user { ...Person } grantedInstances(first: 2) { totalCount nodes { id displayName } } }
        totalCount
        pageInfo { hasNextPage endCursor }
      }
    }
  }
`);
const ALL_ACCOUNTS = graphql(`
  query AllAccounts($search: String, $after: String) {
    users(search: $search, orderBy: USERNAME_ASC, after: $after) {
      nodes { ...Person }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const SCOPES = { "": "In this workspace", all: "On this server" };

type Member = NonNullable<PeopleListQuery["workspace"]>["members"]["nodes"][number];

export function People() {
  const { viewer } = useSignedIn();
  const [search, setSearch] = useAddressState("search");
  const [scope, setScope] = useAddressState("accounts");
  const [isAdding, setIsAdding] = useState(false);
  const [grantee, setGrantee] = useState<Grantee>();
  const showsAll = viewer.isAdmin && scope === "all";
  return (
    <Section
      title="People"
      description="Owners manage everything here. Members use the instances that they are given."
      actions={
        <Button variant="primary" icon={Plus} onClick={() => setIsAdding(true)}>
          Add a person
        </Button>
      }
    >
      <Filters>
        <SearchBox label="Search people" value={search} onChange={setSearch} />
        {viewer.isAdmin && (
          <SelectFilter
            label="Which people"
            options={SCOPES}
            value={showsAll ? "all" : ""}
            onChange={setScope}
          />
        )}
      </Filters>
      {showsAll ? <Accounts search={search} /> : <Members search={search} onGrant={setGrantee} />}
      {isAdding && <AddPerson onMemberAdded={setGrantee} onClose={() => setIsAdding(false)} />}
      {grantee && !isAdding && (
        <GrantsDialog user={grantee} onClose={() => setGrantee(undefined)} />
      )}
    </Section>
  );
}

function Members({ search, onGrant }: { search: string; onGrant: (user: Grantee) => void }) {
  const { workspace } = useSignedIn();
  const query = usePagedQuery(
    PEOPLE_LIST,
    { workspaceId: workspace.id, search },
    (data) => data.workspace?.members,
    { on: ["InstanceDeleted"] },
  );
  return (
    <PagedTable
      label="People"
      query={query}
      keyOf={({ user }) => user.id}
      empty={<Empty title={search ? "Nobody matches" : "Nobody is in this workspace yet"} />}
      columns={[
        { title: "Person", cell: ({ user, role }) => <Name user={user} role={labelOf(role)} /> },
        { title: "Role", isMinor: true, cell: ({ role }) => labelOf(role) },
        {
          title: "Instances",
          cell: (member) => <Granted member={member} onClick={() => onGrant(member.user)} />,
        },
        {
          title: "Actions",
          kind: "actions",
          cell: ({ user, role }) => <PersonMenu user={user} role={role} />,
        },
      ]}
    />
  );
}

/** Every account, so that an administrator also reaches those that are in no workspace. */
function Accounts({ search }: { search: string }) {
  const query = usePagedQuery(ALL_ACCOUNTS, { search }, (data) => data.users);
  return (
    <PagedTable
      label="Accounts"
      query={query}
      empty={<Empty title="Nobody matches" />}
      columns={[
        { title: "Person", cell: (user) => <Name user={user} /> },
        { title: "Created", isMinor: true, cell: ({ createdAt }) => <Time value={createdAt} /> },
        { title: "Actions", kind: "actions", cell: (user) => <PersonMenu user={user} /> },
      ]}
    />
  );
}

function Name({ user, role }: { user: PersonFragment; role?: string }) {
  const { viewer } = useSignedIn();
  const name = [user.givenName, user.familyName].filter(Boolean).join(" ");
  const email = user.email?.toLowerCase() !== user.username && user.email;
  return (
    <>
      <div className="row person-name">
        <strong>{user.username}</strong>
        {user.id === viewer.id && <Badge>You</Badge>}
        {user.isAdmin && <Badge tone="busy">Administrator</Badge>}
        {user.bannedAt && <Badge tone="bad">Banned</Badge>}
      </div>
      <p className="muted small">{[name, email].filter(Boolean).join(" · ")}</p>
      <p className="muted small narrow-only">{role}</p>
    </>
  );
}

function Granted({ member, onClick }: { member: Member; onClick: () => void }) {
  const { nodes, totalCount } = member.grantedInstances;
  if (member.role === "OWNER" || member.user.isAdmin) return "All";
  const more =
    totalCount > nodes.length ? ` and ${formatNumber(totalCount - nodes.length)} more` : "";
  return (
    <button type="button" className="granted-instances" onClick={onClick}>
      {totalCount ? nodes.map(({ displayName }) => displayName).join(", ") + more : "None yet"}
      <Pencil />
      <span className="visually-hidden">Change for {member.user.username}</span>
    </button>
  );
}
