import { gql } from "@apollo/client";
import { createFragmentRegistry } from "@apollo/client/cache";
import type { graphql as typedGraphql } from "../generated";

/** The fragments of all loaded modules, which any operation may spread by name. */
export const fragments = createFragmentRegistry();

/** Parses an operation or a fragment. Only its type is generated, so a build needs no schema. */
export const graphql = ((source: string) => {
  const document = gql(source);
  fragments.register(document);
  return document;
}) as typeof typedGraphql;
