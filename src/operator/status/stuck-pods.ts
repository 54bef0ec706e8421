import type { KubeClient } from '../../kubernetes/client.ts'
import { EVENTS } from '../../kubernetes/resources.ts'
import { Recent } from '../inputs/recent.ts'
import { type JobPod, setUpProblem } from './pods.ts'

/** A pod that takes longer than this to get its containers is looked into, and again as often. */
export const STUCK_MS = 10_000

interface LiveEvent {
  reason?: string
  message?: string
  lastTimestamp?: string
}

/** A volume that cannot be mounted shows in no status, only in the pod's Events. */
export class StuckPods {
  readonly #client: KubeClient
  readonly #warnings = new Recent<LiveEvent[]>(STUCK_MS - 1000, 1000)

  constructor(client: KubeClient) {
    this.#client = client
  }

  /** The same pods, with the problem of the first that is stuck. */
  async explain(pods: JobPod[], now: number): Promise<JobPod[]> {
    const stuck = pods.find(
      ({ creatingSince = now, endsAt }) => endsAt === undefined && now - creatingSince >= STUCK_MS,
    )
    if (stuck === undefined) return pods
    const { namespace, name, uid } = stuck.metadata
    const query = { fieldSelector: `involvedObject.uid=${uid},type=Warning`, limit: 50 }
    const events = await this.#warnings.get(uid, () =>
      this.#client.list<LiveEvent>(EVENTS, namespace, query).catch(() => []),
    )
    const last = events
      .filter(({ reason }) => reason !== 'FailedScheduling')
      .sort((a, b) => (a.lastTimestamp ?? '').localeCompare(b.lastTimestamp ?? ''))
      .at(-1)
    const problem = last && setUpProblem(name, last.message ?? '', last.reason ?? 'PodNotStarted')
    return pods.map((pod) => (pod === stuck ? { ...pod, problem } : pod))
  }
}
