import graphql from "@graphql-eslint/eslint-plugin";

export default [
  {
    files: ["schema.graphql"],
    languageOptions: { parser: graphql.parser, parserOptions: { graphQLConfig: { schema: "schema.graphql" } } },
    plugins: { "@graphql-eslint": graphql },
    rules: {
      ...graphql.configs["flat/schema-recommended"].rules,
      // Only entities have ids. Events have cursors, and values such as a usage total have neither.
      "@graphql-eslint/strict-id-in-types": "off",
      // It takes `User.username` for a name that repeats its type.
      "@graphql-eslint/no-typename-prefix": "off",
    },
  },
];
