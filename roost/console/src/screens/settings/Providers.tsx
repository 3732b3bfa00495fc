import { Cpu, Plus } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import { Button } from "../../ui/Button";
import { Dialog } from "../../ui/Dialog";
import { Section } from "../../ui/Page";
import { Empty, WhenLoaded } from "../../ui/States";
import { SPENDING_EVENTS } from "../usage/measures";
import { AddProvider } from "./AddProvider";
import { ProviderCard } from "./ProviderCard";

const PROVIDER_LIST = graphql(`
  query ProviderList($workspaceId: ID!) { modelProviders(workspaceId: $workspaceId) { ...ProviderCard } }
`);
const SHOWN_AT_ONCE = 20;

export function Providers() {
  const { workspace } = useSignedIn();
  const [isAdding, setIsAdding] = useState(false);
  const [shown, setShown] = useState(SHOWN_AT_ONCE);
  const close = () => setIsAdding(false);
  const query = useLiveQuery(
    PROVIDER_LIST,
    { workspaceId: workspace.id },
    {
      on: [...SPENDING_EVENTS, "ProviderStatusChanged", "InstanceConfigChanged", "InstanceDeleted"],
    },
  );
  // Each instance's config may define providers of its own, so the shared ones come first.
  const providers =
    query.data?.modelProviders.toSorted((a, b) => Number(!!a.instance) - Number(!!b.instance)) ??
    [];
  return (
    <Section
      title="Model providers"
      description="Agents call their models through Roost, which adds the key."
      actions={
        <Button variant="primary" icon={Plus} onClick={() => setIsAdding(true)}>
          Add a provider
        </Button>
      }
    >
      <WhenLoaded query={query}>
        {() =>
          providers.length ? (
            providers
              .slice(0, shown)
              .map((provider) => <ProviderCard key={provider.id} provider={provider} />)
          ) : (
            <div className="card">
              <Empty icon={Cpu} title="No providers yet">
                Add a vendor's API key, or the address of a model that you serve yourself.
              </Empty>
            </div>
          )
        }
      </WhenLoaded>
      {providers.length > shown && (
        <Button onClick={() => setShown(shown + SHOWN_AT_ONCE)}>
          Show more of the {providers.length}
        </Button>
      )}
      {isAdding && (
        <Dialog title="Add a provider" onClose={close}>
          <AddProvider onAdded={close} actions={<Button onClick={close}>Cancel</Button>} />
        </Dialog>
      )}
    </Section>
  );
}
