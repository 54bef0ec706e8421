import { MillraceError } from '../../common/errors.ts'
import { createLogger } from '../../common/log.ts'
import { counted } from '../../dashboard/format.ts'
import { examine, type Finding } from '../../runtime/doctor/doctor.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { print, printJson } from '../terminal.ts'
import { surround } from './surroundings.ts'

export async function doctorCommand(files: string[], { output }: { output?: 'json' }): Promise<void> {
  const { job, where } = surround(await Manifests.read(files))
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
