import { compileModule } from '../../runtime/graph/compile.ts'
import { manifestOnly, warningsOf } from '../../spec/check.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { print, say } from '../terminal.ts'

/** Checks each job, and compiles its code without running it. */
export async function validateCommand(files: string[]): Promise<void> {
  const manifests = await Manifests.read(files)
  for (const manifest of manifests.jobs) {
    const { job, document } = manifest
    for (const warning of warningsOf(job.spec, manifestOnly(job))) say(document.describe(warning))
    const elsewhere = manifests.whereElseIsCode(manifest)
    if (elsewhere === undefined) await compileModule(manifests.codeOf(manifest))
    const caveat = elsewhere === undefined ? '' : `; its code, in ${elsewhere}, was not checked`
    print(`${document.file}: ${job.metadata.name} is valid${caveat}`)
  }
}
