import "./Config.css";
import { useRoute } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { WhenLoaded } from "../../../ui/States";
import type { TabProps } from "../shown";
import { ConfigEditor } from "./ConfigEditor";
import { Revisions } from "./Revisions";
import { Rollback } from "./Rollback";
import { CONFIG_EVENTS } from "./revision";

const CONFIG = graphql(`
  query CurrentConfig($instanceId: ID!) {
    instance(id: $instanceId) {
      id
      configRevisions(first: 2) { nodes { ...Revision text warnings { path message } } }
    }
  }
`);

export default function Config({ instance }: TabProps) {
  const { id: instanceId } = instance;
  const [showsRevisions] = useRoute("/fleet/:name/config/revisions");
  const query = useLiveQuery(CONFIG, { instanceId }, { instanceId, on: CONFIG_EVENTS });
  return (
    <WhenLoaded query={query}>
      {(data) => {
        const [current, previous] = data.instance?.configRevisions.nodes ?? [];
        if (!current) return null;
        if (showsRevisions)
          return <Revisions instance={instance} currentRevision={current.revision} />;
        return (
          <ConfigEditor instance={instance} saved={current} reload={query.retry}>
            {previous?.rollbackReason && <Rollback instance={instance} failed={previous} />}
          </ConfigEditor>
        );
      }}
    </WhenLoaded>
  );
}
