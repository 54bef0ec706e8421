import { existsSync } from 'node:fs'
import { MillraceError } from '../../common/errors.ts'
import { createLogger } from '../../common/log.ts'
import { counted } from '../../dashboard/format.ts'
import { JOB_FILE } from '../../operator/render/pods.ts'
import { examine, type Finding } from '../../runtime/doctor/doctor.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { readJobFile } from '../pods/pod.ts'
import { print, printJson } from '../terminal.ts'
import { surround } from './surroundings.ts'

export async function doctorCommand(files: string[], { output }: { output?: 'json' }): Promise<void> {
  const manifests = await Manifests.read(files)
  const { job, where } = surround(manifests, await codeInPod(manifests))
  const findings: Finding[] = []
  await examine(job, where, createLogger('doctor', 'text'), (finding) => {
    findings.push(finding)
    const { result, step, message } = finding
    if (!output) print(`${(result === 'failed' ? 'FAILED' : result).padEnd(8)}${step}: ${message}`)
  })
  if (output) printJson(findings)
  const failed = findings.filter(({ result }) => result === 'failed').length
  if (failed > 0) throw new MillraceError('ChecksFailed', `${counted(failed, 'step')} failed.`)
}

/** A submitted job's manifest only names the ConfigMap with its code. In one of that job's pods, the code is at hand. */
async function codeInPod(manifests: Manifests): Promise<JobCode | undefined> {
  const { metadata, spec } = manifests.only.job
  if (!spec.code.configMapRef || !manifests.whereElseIsCode(manifests.only) || !existsSync(JOB_FILE)) return undefined
  const { name, code } = await readJobFile(JOB_FILE)
  return name === metadata.name ? code : undefined
}
