import type { Logger } from '../../common/log.ts'
import type { JobSettings } from '../../spec/settings.ts'
import type { Checkpointer } from '../checkpoint/checkpointer.ts'
import type { Checkpoint, JobPosition } from '../checkpoint/record.ts'
import type { LoadedJob } from '../job/load.ts'
import { BatchClock } from './clock.ts'
import { ExecutorPool } from './executor-pool.ts'
import { OffsetMirror } from './group/mirror.ts'
import { Ledger } from './ledger.ts'
import type { Progress } from './progress.ts'
import { Planner } from './rate/planner.ts'
import { Scheduler } from './scheduler.ts'
import type { KafkaSource } from './sources/discovery.ts'
import { Sources } from './sources/sources.ts'
import { SourceTracker } from './sources/tracker.ts'

/** What a driver has once it holds the checkpoint. */
export interface Claimed {
  settings: JobSettings
  job: LoadedJob
  sources: KafkaSource[]
  checkpointer: Checkpointer
  checkpoint: Checkpoint
  progress: Progress
  log: Logger
}

/** How stale the mirror's knowledge of not being fenced may be. */
const CONFIRMED_WITHIN_MS = 3000

/** Builds the parts of the batch loop and connects them. */
export function assemble({ settings, job, sources, checkpointer, checkpoint, progress, log }: Claimed) {
  const pool = new ExecutorPool(job.identity, log)
  pool.on('change', () => progress.count({ executors: pool.available.length }))
  pool.on('stall', (error) => progress.report('batch', error))
  const mirror = new OffsetMirror({
    sources,
    jobId: checkpoint.job.id,
    isManual: settings.groupCommit === 'Manual',
    confirm: () => checkpointer.confirm(CONFIRMED_WITHIN_MS),
    onProblem: (error) => progress.report('group', error, false),
  })
  const ledger = new Ledger(checkpointer, checkpoint, (position, records) => {
    // 4. Mirror what is committed.
    mirror.update(position)
    progress.count({ batchId: position.batch.id, records, lost: lostIn(position) })
  })
  const scheduler = new Scheduler({
    program: job.program,
    epoch: checkpoint.epoch,
    spreadSources: settings.sources.filter(({ splitPartitions }) => splitPartitions).map(({ name }) => name),
    onCommitAsync: (ranges, ofBatch) => mirror.request(ranges, ofBatch),
  })
  return {
    pool,
    mirror,
    ledger,
    scheduler,
    sources: new Sources(sources.map((source) => new SourceTracker(source, log))),
    planner: new Planner(
      settings,
      sources.map((source) => ({ ...source, isHeld: job.program.heldSources.includes(source.settings.name) })),
    ),
    clock: new BatchClock(settings.batchIntervalMs, (checkpoint.plan ?? checkpoint.batch).time),
  }
}

function lostIn({ sources }: JobPosition) {
  const counts = sources.flatMap(({ lost }) => lost ?? [])
  return counts.length === 0
    ? undefined
    : counts.reduce((a, b) => ({ gaps: a.gaps + b.gaps, offsets: a.offsets + b.offsets }))
}
