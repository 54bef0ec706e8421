import { compileModule } from '../runtime/job/compile.ts'
import { manifestOnly, warningsOf } from '../spec/check.ts'
import { type JobManifest, Manifests } from '../spec/manifests/manifests.ts'

/** Checks each job, and compiles its code without running it. */
export async function validateCommand(files: string[]): Promise<void> {
  const manifests = await Manifests.read(files)
  for (const manifest of manifests.jobs) {
    const { job, document } = manifest
    for (const warning of warningsOf(job.spec, manifestOnly(job)))
      process.stderr.write(`${document.describe(warning)}\n`)
    const elsewhere = whereElseIsCode(manifests, manifest)
    if (elsewhere === undefined) await compileModule(manifests.codeOf(manifest))
    const caveat = elsewhere === undefined ? '' : `; its code, in ${elsewhere}, was not checked`
    process.stdout.write(`${document.file}: ${job.metadata.name} is valid${caveat}\n`)
  }
}

function whereElseIsCode(manifests: Manifests, manifest: JobManifest): string | undefined {
  const { code, image } = manifest.job.spec
  if (code.path !== undefined && image !== undefined) return 'its image'
  const name = code.configMapRef?.name
  return name === undefined || manifests.has('ConfigMap', name, manifest) ? undefined : `the ConfigMap ${name}`
}
