import type { Logger } from '../common/log.ts'
import type { TokenBucket } from '../common/token-bucket.ts'
import type { KubeClient } from '../kubernetes/client.ts'
import type { Namespaces } from './inputs/namespaces.ts'
import type { References } from './inputs/references.ts'
import type { TopologyFinder } from './inputs/topology.ts'
import type { Platform } from './platform.ts'
import type { UpgradeGate } from './rollout/upgrade-gate.ts'
import type { StuckPods } from './status/stuck-pods.ts'
import type { Watches } from './watches.ts'

/** What passes remember about a living job. Losing it costs a few requests, and changes no outcome. */
export interface Notes {
  uid: string
  /** What `Children` has written or checked already, and need not send again. */
  settled: Map<string, string>
  /** Limits the rate of the job's Events. */
  events: TokenBucket
  /** The generation of the job for which its checkpoint's ConfigMap was last ensured. */
  checkpointOfGeneration?: number
  /** Since when a quota has had no room for the new pods beside the old ones. */
  noRoomSince?: number
}

/** What all passes share. */
export interface Context {
  client: KubeClient
  watches: Watches
  references: References
  namespaces: Namespaces
  topology: TopologyFinder
  stuckPods: StuckPods
  gate: UpgradeGate
  notes: Map<string, Notes>
  /** The image of a job for which neither its spec nor the platform names one. */
  image: string
  platform: Platform
  networkPolicy: boolean
  log: Logger
}
