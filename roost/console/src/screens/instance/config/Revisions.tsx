import { Pencil, Undo2 } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery, usePagedQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import type { RevisionFragment } from "../../../generated/graphql";
import { Badge } from "../../../ui/Badge";
import { Button, ButtonLink } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { Notice } from "../../../ui/Notice";
import { Section } from "../../../ui/Page";
import { useAddressState } from "../../../ui/Search";
import { NotFound, WhenLoaded } from "../../../ui/States";
import { Pager } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import { toast } from "../../../ui/Toasts";
import { Diff } from "../editor/Diff";
import type { TabProps } from "../shown";
import { CONFIG_EVENTS } from "./revision";

const REVISIONS = graphql(`
  query ConfigRevisions($instanceId: ID!, $after: String) {
    instance(id: $instanceId) {
      id
      configRevisions(after: $after) { nodes { ...Revision } totalCount pageInfo { hasNextPage endCursor } }
    }
  }
`);
const REVISION = graphql(`
  query ConfigRevision($instanceId: ID!, $revision: Int!, $previous: Int!) {
    instance(id: $instanceId) {
      id
      config { revision text }
      shown: configRevision(revision: $revision) { ...Revision text }
      previous: configRevision(revision: $previous) { revision text }
    }
  }
`);
const RESTORE = graphql(`
  mutation RestoreConfig($input: RestoreInstanceConfigInput!) {
    restoreInstanceConfig(input: $input) { config { revision } }
  }
`);

export function Revisions({ instance, currentRevision }: TabProps & { currentRevision: number }) {
  const { id: instanceId, name } = instance;
  const [chosen] = useAddressState("revision");
  const shown = /^\d{1,9}$/.test(chosen) ? Number(chosen) : currentRevision;
  const query = usePagedQuery(REVISIONS, { instanceId }, (data) => data.instance?.configRevisions, {
    instanceId,
    on: CONFIG_EVENTS,
  });
  return (
    <div className="config-revisions">
      <Section
        title="Revisions"
        actions={
          <ButtonLink icon={Pencil} href={`/fleet/${name}/config`}>
            Back to the config
          </ButtonLink>
        }
      >
        <WhenLoaded query={query}>
          {(revisions) => (
            <nav className="config-revision-list" aria-label="Revisions">
              {revisions.map((each) => (
                <Link
                  key={each.revision}
                  replace
                  href={`/fleet/${name}/config/revisions?revision=${each.revision}`}
                  aria-current={each.revision === shown}
                >
                  <span className="row">
                    <strong>Revision {each.revision}</strong>
                    {each.revision === currentRevision && <Badge tone="good">Current</Badge>}
                    {each.rollbackReason && <Badge tone="bad">Rolled back</Badge>}
                  </span>
                  <span className="muted small">
                    <Origin {...each} />
                  </span>
                </Link>
              ))}
            </nav>
          )}
        </WhenLoaded>
        <Pager paging={query.paging} />
      </Section>
      <RevisionChanges key={shown} instance={instance} revision={shown} />
    </div>
  );
}

function Origin({ createdAt, author, restoredFrom }: RevisionFragment) {
  return (
    <>
      <Time value={createdAt} />
      {author && ` by ${author.username}`}
      {restoredFrom && `, from revision ${restoredFrom}`}
    </>
  );
}

function RevisionChanges({ instance, revision }: TabProps & { revision: number }) {
  const { id: instanceId, viewerPermissions } = instance;
  const query = useLiveQuery(
    REVISION,
    { instanceId, revision, previous: revision - 1 },
    { instanceId, on: CONFIG_EVENTS },
  );
  const [isRestoring, setIsRestoring] = useState(false);
  return (
    <WhenLoaded query={query}>
      {({ instance: found }) => {
        if (!found?.shown) return <NotFound what="revision" />;
        const { shown, previous, config } = found;
        async function restore() {
          const input = { instanceId, revision, baseRevision: config.revision };
          const saved = (await mutate(RESTORE, { input })).restoreInstanceConfig.config;
          toast(`Saved again as revision ${saved.revision}.`);
        }
        return (
          <Section
            title={previous ? `What revision ${revision} changed` : "The first revision"}
            actions={
              viewerPermissions.canEditConfig &&
              revision !== config.revision && (
                <Button icon={Undo2} onClick={() => setIsRestoring(true)}>
                  Restore
                </Button>
              )
            }
          >
            {shown.rollbackReason && (
              <Notice tone="warning">{`Roost rolled it back. ${shown.rollbackReason}`}</Notice>
            )}
            <Diff before={previous?.text ?? ""} after={shown.text} />
            {isRestoring && (
              <FormDialog
                title={`Restore revision ${revision}?`}
                isWide
                submitLabel="Restore revision"
                onSubmit={restore}
                onClose={() => setIsRestoring(false)}
              >
                <p>It is saved as a new revision, which changes the current config like this.</p>
                <Diff before={config.text} after={shown.text} />
              </FormDialog>
            )}
          </Section>
        );
      }}
    </WhenLoaded>
  );
}
