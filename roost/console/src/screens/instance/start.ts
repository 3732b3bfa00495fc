import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";

const START_INSTANCE = graphql(
  `mutation StartInstance($id: ID!) { startInstance(id: $id) { id } }`,
);

export const startInstance = (id: string) => mutate(START_INSTANCE, { id });
