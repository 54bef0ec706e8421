import { compileModule } from '../../runtime/graph/compile.ts'
import { checkGraph } from '../../runtime/local/check-graph.ts'
import { manifestOnly, warningsOf } from '../../spec/check.ts'
import { milliseconds } from '../../spec/fields.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { invalidManifest } from '../../spec/manifests/documents.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import type { JobSpec } from '../../spec/schema.ts'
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
        ? await checkCode(manifests.codeOf(manifest), job.spec, document.file)
        : `; its code, in ${elsewhere}, was not checked`
    print(`${document.file}: ${job.metadata.name} is valid${caveat}`)
  }
}

/** Returns what could not be checked. */
async function checkCode(
  code: JobCode,
  { sources, args = {}, batchInterval = '1s', kafka }: JobSpec,
  file: string,
): Promise<string> {
  const settings = { code, args, sources, revision: '', batchIntervalMs: milliseconds(batchInterval) }
  // Only a driver or doctor can see properties that are in files or Secrets.
  const mayReset = /auto\.offset\.reset|Ref"|File"/.test(JSON.stringify([kafka, sources]))
  const startingLate = sources.flatMap(({ name, startingOffsets }) =>
    (startingOffsets ?? (mayReset ? '' : 'latest')) === 'latest' ? name : [],
  )
  const findings = checkGraph({ module: await compileModule(code), settings, startingLate })
  if (findings === undefined)
    return '; its graph needs more than millrace and zod to be built, so check it with millrace doctor'
  if (findings.problem) throw invalidManifest([`${file}: ${findings.problem}`])
  for (const warning of findings.warnings) say(`${file}: ${warning}`)
  return ''
}
