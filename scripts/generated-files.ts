import { stringify } from 'yaml'
import { customResourceDefinition } from '../src/spec/crd.ts'
import { fieldReference } from './field-reference.ts'

/** Every file that is derived from the schema, by its path from the project's root. */
export function generatedFiles() {
  const yaml = stringify(customResourceDefinition(), { aliasDuplicateObjects: false, lineWidth: 120, version: '1.1' })
  const crd = `# Generated from src/spec by \`npm run generate\`.\n${yaml}`
  return {
    'crds/kafkastreamjobs.millrace.dev.yaml': crd,
    // Helm cannot read outside a chart.
    'charts/millrace/files/kafkastreamjobs.millrace.dev.yaml': crd,
    'docs/manifest.md': fieldReference(),
  }
}
