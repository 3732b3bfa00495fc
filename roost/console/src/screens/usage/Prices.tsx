import { Pencil, Plus, Trash2 } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { OwnPricesQuery } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, TextField } from "../../ui/Form";
import { Menu, MenuItem } from "../../ui/Menu";
import { Section } from "../../ui/Page";
import { WhenLoaded } from "../../ui/States";
import { Table } from "../../ui/Table";
import { dollarsIn, dollarsText } from "./amounts";

const OWN_PRICES = graphql(`
  query OwnPrices($workspaceId: ID!) {
    modelPrices(workspaceId: $workspaceId) { id model input output cacheRead cacheWrite }
  }
`);
const SET_PRICE = graphql(`
  mutation SetPrice($input: SetModelPriceInput!) { setModelPrice(input: $input) { id } }
`);
const DELETE_PRICE = graphql(`mutation DeletePrice($id: ID!) { deleteModelPrice(id: $id) }`);

const formatPrice = (usd: string) =>
  Number(usd).toLocaleString("en", {
    style: "currency",
    currency: "USD",
    maximumFractionDigits: 9,
  });

type Price = OwnPricesQuery["modelPrices"][number];

/** The prices that the workspace has set itself. A new one is offered for `unpricedModel`. */
export function Prices({ unpricedModel }: { unpricedModel: string }) {
  const { workspace } = useSignedIn();
  const query = useLiveQuery(OWN_PRICES, { workspaceId: workspace.id });
  const [editing, setEditing] = useState<Partial<Price>>();
  const [removing, setRemoving] = useState<Price>();
  const isPriced = query.data?.modelPrices.some(({ model }) => model === unpricedModel);
  const actions = (price: Price) => (
    <Menu label={`Actions for the price of ${price.model}`}>
      <MenuItem icon={Pencil} onSelect={() => setEditing(price)}>
        Edit
      </MenuItem>
      <MenuItem icon={Trash2} isDestructive onSelect={() => setRemoving(price)}>
        Remove
      </MenuItem>
    </Menu>
  );
  return (
    <Section
      title="Prices"
      description="Roost knows the usual price of most models. Set your own for any other."
      actions={
        <Button icon={Plus} onClick={() => setEditing({ model: isPriced ? "" : unpricedModel })}>
          Set a price
        </Button>
      }
    >
      <WhenLoaded query={query}>
        {({ modelPrices }) =>
          modelPrices.length > 0 && (
            <Table
              label="Prices"
              rows={modelPrices}
              empty={null}
              columns={[
                { title: "Model", cell: ({ model }) => model },
                { title: "1M tokens in", kind: "number", cell: ({ input }) => formatPrice(input) },
                { title: "1M out", kind: "number", cell: ({ output }) => formatPrice(output) },
                { title: "Actions", kind: "actions", cell: actions },
              ]}
            />
          )
        }
      </WhenLoaded>
      {editing && <PriceDialog price={editing} onClose={() => setEditing(undefined)} />}
      {removing && (
        <FormDialog
          title="Remove this price?"
          submitLabel="Remove"
          isDestructive
          onSubmit={() => mutate(DELETE_PRICE, { id: removing.id })}
          onClose={() => setRemoving(undefined)}
        >
          <p>
            Later calls to <strong>{removing.model}</strong> get its usual price, if it has one.
          </p>
        </FormDialog>
      )}
    </Section>
  );
}

function PriceDialog({ price, onClose }: { price: Partial<Price>; onClose: () => void }) {
  const { workspace } = useSignedIn();
  async function save(values: FormValues) {
    const input = {
      workspaceId: workspace.id,
      model: values.text("model"),
      input: dollarsIn(values, "input") ?? "0",
      output: dollarsIn(values, "output") ?? "0",
      cacheRead: dollarsIn(values, "cacheRead"),
      cacheWrite: dollarsIn(values, "cacheWrite"),
    };
    await mutate(SET_PRICE, { input });
  }
  const field = (name: "input" | "output" | "cacheRead" | "cacheWrite", label: string) => {
    const isCache = name.startsWith("cache");
    const followsInput = isCache && price[name] === price.input;
    return (
      <TextField
        name={name}
        label={label}
        inputMode="decimal"
        placeholder={isCache ? "As for input" : "0"}
        defaultValue={followsInput ? "" : dollarsText(price[name])}
      />
    );
  };
  return (
    <FormDialog title="Set a price" submitLabel="Save" onSubmit={save} onClose={onClose}>
      <p className="muted">In dollars for a million tokens. Earlier calls keep their cost.</p>
      <TextField
        name="model"
        label="Model"
        placeholder="provider/model"
        defaultValue={price.model}
        readOnly={!!price.id}
        required
      />
      <div className="columns">
        {field("input", "Input")}
        {field("output", "Output")}
        {field("cacheRead", "Read from the cache")}
        {field("cacheWrite", "Written to the cache")}
      </div>
    </FormDialog>
  );
}
