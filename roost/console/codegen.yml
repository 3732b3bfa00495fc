schema: ../../schema.graphql
documents: ["src/**/*.{ts,tsx}", "!src/generated/**"]
generates:
  src/generated/:
    preset: client
    presetConfig:
      fragmentMasking: false
    config:
      useTypeImports: true
      enumsAsTypes: true
      scalars: { BigInt: number, Date: string, DateTime: string, Decimal: string, JSON: unknown }
