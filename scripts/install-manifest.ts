import { parseAllDocuments, stringify } from 'yaml'

/** deploy/operator.yaml, from the chart. `helm` runs Helm and resolves to what it printed. */
export async function installManifest(helm: (...args: string[]) => Promise<string>) {
  const rendered = await helm('template', 'millrace', 'charts/millrace', '-n', 'millrace', '--set=crds.install=false')
  const objects = parseAllDocuments(rendered.replaceAll(/^ *app.kubernetes.io\/managed-by: Helm\n/gm, ''))
  const namespace = { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'millrace' } }
  const documents = [namespace, ...objects.flatMap((document) => (document.toJS() as object | null) ?? [])].map(
    (each) => stringify(each),
  )
  return `# Generated from charts/millrace by \`npm run generate\`.\n${documents.join('---\n')}`
}
