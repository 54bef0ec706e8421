import type { Logger } from '../../common/log.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { Topology } from '../../spec/topology.ts'
import type { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { Checkpoint } from '../checkpoint/record.ts'
import type { KafkaClients } from '../connect.ts'
import type { LoadedJob } from '../job/load.ts'
import type { Databases } from '../outputs/database/open.ts'
import type { Key } from '../rpc/secure.ts'
import type { Observer } from './observe/observer.ts'
import type { Progress } from './progress.ts'
import type { KafkaSource } from './sources/discovery.ts'

/** What a driver has once it holds the checkpoint. */
export interface Claimed {
  settings: JobSettings
  job: LoadedJob
  sources: KafkaSource[]
  checkpointer: Checkpointer
  checkpoint: Checkpoint
  progress: Progress
  observer: Observer
  clients: KafkaClients
  databases: Databases
  /** For `state.store: Folder`. */
  stateFolder: string
  key: Key
  topology: () => Topology | undefined
  log: Logger
  stop: AbortSignal
}
