schema: ${ROOST_URL:"http://127.0.0.1:8000"}/graphql
documents: src/*.tsx
generates:
  src/gql/:
    preset: client
    presetConfig:
      fragmentMasking: false
    config:
      useTypeImports: true
      scalars: { BigInt: number, Date: string, DateTime: string, Decimal: string, JSON: unknown }
