import { ScrollText } from "lucide-react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { NotFound, WhenLoaded } from "../../ui/States";
import { Fold, Output } from "./Fold";

const ARTIFACT = graphql(
  `query ChatArtifact($id: ID!) { artifact(id: $id) { id version content } }`,
);

/** A document that the agent has written or changed. */
export function Artifact({ id, title }: { id: string; title: string }) {
  return (
    <Fold icon={ScrollText} title="Artifact" preview={title}>
      <Content id={id} />
    </Fold>
  );
}

function Content({ id }: { id: string }) {
  const query = useLiveQuery(ARTIFACT, { id }, { on: ["ArtifactChanged", "ArtifactDeleted"] });
  return (
    <WhenLoaded query={query}>
      {({ artifact }) =>
        artifact ? (
          <Output label={`Version ${artifact.version}, the latest`} text={artifact.content} />
        ) : (
          <NotFound what="artifact" />
        )
      }
    </WhenLoaded>
  );
}
