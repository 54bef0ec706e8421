import { writeFileSync } from 'node:fs'
import { clusterNamed } from '../dev/cluster/cluster.ts'
import { generatedFiles } from './generated-files.ts'
import { installManifest } from './install-manifest.ts'

for (const [path, text] of Object.entries(await generatedFiles())) writeFileSync(path, text)
try {
  writeFileSync('deploy/operator.yaml', await installManifest(clusterNamed('none').helm))
} catch (error) {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error
  console.error('deploy/operator.yaml is left as it is: that needs Helm, which `npm run test:cluster` downloads.')
}
