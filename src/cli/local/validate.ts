import { compileModule } from '../../runtime/graph/compile.ts'
import { sourcesStartingLate } from '../../runtime/graph/warnings.ts'
import { checkGraph } from '../../runtime/local/check-graph.ts'
import { manifestOnly, warningsOf } from '../../spec/check.ts'
import { manifestDecides, sourceClient } from '../../spec/client/clients.ts'
import { milliseconds } from '../../spec/fields.ts'
import { type JobCode, toJobFile } from '../../spec/job-file.ts'
import { invalidManifest } from '../../spec/manifests/documents.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import type { KafkaStreamJob } from '../../spec/schema.ts'
import { resolveSettings } from '../../spec/settings.ts'
import { print, say } from '../terminal.ts'

/** Checks each job, compiles its code, and builds its graph where that needs nothing from outside. */
export async function validateCommand(files: string[]): Promise<void> {
  const manifests = await Manifests.read(files)
  for (const manifest of manifests.jobs) {
    const { job, document } = manifest
    for (const warning of warningsOf(job.spec, manifestOnly(job))) say(document.describe(warning))
    const elsewhere = manifests.whereElseIsCode(manifest)
    const caveat =
      elsewhere === undefined
        ? await checkCode(manifests.codeOf(manifest), job, document.file)
        : `; its code, in ${elsewhere}, was not checked`
    print(`${document.file}: ${job.metadata.name} is valid${caveat}`)
  }
}

/** Returns what could not be checked. */
async function checkCode(code: JobCode, job: KafkaStreamJob, file: string): Promise<string> {
  const { sources, args = {}, batchInterval = '1s' } = job.spec
  const settings = { code, args, sources, revision: '', batchIntervalMs: milliseconds(batchInterval) }
  const resolved = resolveSettings(toJobFile(job, code), manifestOnly(job)).sources
  const startingLate = sourcesStartingLate(
    resolved.filter(({ start }, index) => start ?? manifestDecides(sourceClient(job.spec, index), 'auto.offset.reset')),
  )
  const findings = checkGraph({ module: await compileModule(code), settings, startingLate })
  if (findings === undefined)
    return '; its graph needs more than millrace and zod to be built, so check it with millrace doctor'
  if (findings.problem) throw invalidManifest([`${file}: ${findings.problem}`])
  for (const warning of findings.warnings) say(`${file}: ${warning}`)
  return ''
}
