import { writeFile } from 'node:fs/promises'
import { text } from 'node:stream/consumers'
import { MillraceError, messageOf } from '../../common/errors.ts'
import { invalidOption } from '../flags.ts'
import { say } from '../terminal.ts'
import { type ClusterFlags, Session } from './session.ts'

export interface ProfileFlags extends ClusterFlags {
  seconds: number
  executor?: string
  to: string
}

export async function profileCommand(job: string, flags: ProfileFlags): Promise<void> {
  const query = { seconds: String(flags.seconds), executor: flags.executor ?? '' }
  const answer = await (job.startsWith('http://') ? fromRun(job, query) : fromCluster(job, query, flags))
  const { error } = parsed(answer)
  if (error !== undefined) throw new MillraceError('NoDriver', `The profile could not be taken. ${error}`)
  await writeFile(flags.to, answer).catch((cause: unknown) => {
    throw invalidOption(`--to: ${messageOf(cause)}`)
  })
  say(`Saved ${flags.to}. Load it in the Performance tab of a browser's developer tools, or open it in VS Code.`)
}

function parsed(answer: string): { error?: string } {
  try {
    return JSON.parse(answer) as { error?: string }
  } catch {
    return { error: 'The driver does not know how. It may be of an earlier version.' }
  }
}

async function fromRun(dashboard: string, query: Record<string, string>): Promise<string> {
  try {
    return await (await fetch(new URL(`/api/profile?${new URLSearchParams(query).toString()}`, dashboard))).text()
  } catch {
    throw new MillraceError('NoDriver', `No driver answers at ${dashboard}.`)
  }
}

async function fromCluster(name: string, query: Record<string, string>, flags: ClusterFlags): Promise<string> {
  const session = await Session.open(flags)
  const path = session.driverPath(await session.job(name), '/api/profile')
  return text(await session.transport.open({ method: 'GET', path, query }))
}
