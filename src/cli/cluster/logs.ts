import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { isRetriable, MillraceError, messageOf } from '../../common/errors.ts'
import { readable } from '../../common/log.ts'
import { pause } from '../../common/time.ts'
import { type LivePod, objectPath, PODS } from '../../kubernetes/resources.ts'
import { JOB_LABEL, ROLE_LABEL } from '../../operator/names.ts'
import { MAX_EXECUTORS } from '../../spec/pods.ts'
import { print, say } from '../terminal.ts'
import { type ClusterFlags, Session } from './session.ts'

export interface LogsFlags extends ClusterFlags {
  role: 'driver' | 'executor' | 'all'
  follow?: boolean
  previous?: boolean
  tail?: number
}

interface Stream {
  isOpen: boolean
  /** When the last response ended. A request that fails leaves it as it was. */
  sinceTime?: string
}

const POLL_MS = 1000

export async function logsCommand(name: string, flags: LogsFlags): Promise<void> {
  const session = await Session.open(flags)
  const job = await session.job(name)
  const labelSelector = `${JOB_LABEL}=${job.metadata.name}${flags.role === 'all' ? '' : `,${ROLE_LABEL}=${flags.role}`}`
  const list = async () =>
    (await session.client.list<LivePod>(PODS, session.namespace, { labelSelector, limit: 2 * MAX_EXECUTORS })).filter(
      (pod) => hasLog(pod, flags),
    )
  let pods = await list()
  if (!flags.follow) {
    const what = flags.previous ? 'container that has ended' : 'container that has started'
    if (pods.length === 0) throw new MillraceError('NoPods', `${name} has no ${what}. See: millrace status ${name}`)
    for (const pod of pods) await copy(session, pod, flags)
    return
  }
  const followed = new Map<string, Stream>()
  for (let tail = flags.tail; ; tail = undefined) {
    for (const pod of pods) {
      const before = followed.get(lifeOf(pod))
      // A proxy or a restart of the API server can end the stream of a container that still runs.
      if (before && (before.isOpen || !containerOf(pod)?.state?.running)) continue
      const stream = { ...before, isOpen: true }
      followed.set(lifeOf(pod), stream)
      copy(session, pod, { ...flags, tail }, stream)
        .catch((error) => say(`${pod.metadata.name}: ${messageOf(error)}`))
        .finally(() => (stream.isOpen = false))
    }
    const lives = new Set(pods.map(lifeOf))
    for (const life of followed.keys()) if (!lives.has(life)) followed.delete(life)
    await pause(POLL_MS)
    // Whatever read the output has gone.
    if (!process.stdout.writable) return
    pods = await list().catch((error: unknown) => (isRetriable(error) ? pods : Promise.reject(error as Error)))
  }
}

const roleOf = ({ metadata }: LivePod) => metadata.labels?.[ROLE_LABEL]
const containerOf = (pod: LivePod) => pod.status?.containerStatuses?.find(({ name }) => name === roleOf(pod))
const lifeOf = (pod: LivePod) => `${pod.metadata.uid}#${containerOf(pod)?.restartCount}`

function hasLog(pod: LivePod, { previous }: LogsFlags): boolean {
  const { state, lastState } = containerOf(pod) ?? {}
  return Boolean(lastState?.terminated ?? (!previous && (state?.running ?? state?.terminated)))
}

async function copy(
  session: Session,
  pod: LivePod,
  { follow, previous, tail, role, output }: LogsFlags,
  stream: Stream = { isOpen: true },
): Promise<void> {
  const query = {
    container: roleOf(pod),
    follow: follow?.toString(),
    previous: previous?.toString(),
    tailLines: tail?.toString(),
    sinceTime: stream.sinceTime,
  }
  const input = await session.transport.open({ method: 'GET', path: `${objectPath(PODS, pod.metadata)}/log`, query })
  input.once('close', () => (stream.sinceTime = new Date().toISOString()))
  const { name } = pod.metadata
  for await (const line of createInterface({ input })) {
    const entry = logEntryOf(line)
    if (output) print(JSON.stringify({ pod: name, ...(entry ?? { output: line }) }))
    else print((role === 'driver' ? '' : `[${name}] `) + (entry ? readable(line).trimEnd() : line))
    if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain')
  }
}

/** Undefined for what the job itself has printed. */
function logEntryOf(line: string): object | undefined {
  try {
    const entry = line.startsWith('{"level":') ? (JSON.parse(line) as Record<string, unknown>) : undefined
    return ['level', 'time', 'name', 'msg'].every((field) => typeof entry?.[field] === 'string') ? entry : undefined
  } catch {
    return undefined
  }
}
