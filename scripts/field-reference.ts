import { type FieldSchema, toFieldSchema } from '../src/spec/crd.ts'
import { jobSpecSchema } from '../src/spec/schema.ts'

function typeOf(field: FieldSchema): string | undefined {
  const {
    enum: choices,
    minimum,
    maximum = Infinity,
  } = field as { enum?: string[]; minimum?: number; maximum?: number }
  if (field.anyOf) return field.anyOf.map(typeOf).join(', or ')
  if (choices) return choices.map((value) => `\`${value}\``).join(', ')
  if (field.items) return field.items.properties ? 'list' : `list of ${typeOf(field.items)}s`
  if (field.type === 'object') return field.properties ? 'object' : 'map'
  return field.type === 'integer' && maximum < 2 ** 31 ? `${minimum} to ${maximum}` : field.type
}

function rowsOf(schema: FieldSchema, path: string): string[] {
  if (schema.anyOf) return schema.anyOf.flatMap((option) => rowsOf(option, path))
  if (schema.items) return rowsOf(schema.items, `${path}[]`)
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => {
    const full = path === '' ? name : `${path}.${name}`
    const required = schema.required?.includes(name) ? 'Required. ' : ''
    return [`| \`${full}\` | ${typeOf(field)} | ${required}${field.description} |`, ...rowsOf(field, full)]
  })
}

export function fieldReference() {
  return `<!-- Generated from src/spec by \`npm run generate\`. -->

# Manifest

The fields of \`spec\` in a \`KafkaStreamJob\` (\`millrace.dev/v1alpha1\`, short name \`ksj\`). An unknown field is an error.

| Field | Type | Meaning |
|---|---|---|
${rowsOf(toFieldSchema(jobSpecSchema), '').join('\n')}
`
}
