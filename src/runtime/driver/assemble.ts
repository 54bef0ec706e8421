import type { OffsetRange } from '../../api/record.ts'
import type { MillraceError } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import type { JobSettings, StateSettings } from '../../spec/settings.ts'
import type { StoredCheckpoint } from '../checkpoint/record.ts'
import { LIMITS, type Limits } from '../core/attempt.ts'
import { BatchClock } from '../core/clock.ts'
import type { CodeVersion, Committed } from '../core/plan.ts'
import type { OpenSinks } from '../core/sink.ts'
import type { Placement, Source, SourceHost } from '../core/source.ts'
import type { Warn } from '../core/warnings.ts'
import { holdingOf, type Program, tableJoinsOf } from '../graph/program.ts'
import type { StateLocation } from '../state/log/location.ts'
import { Checkpoints, type CheckpointWriter } from './checkpoints.ts'
import { Commits } from './commits.ts'
import { KeyTypes } from './key-types.ts'
import { Lookups } from './lookups.ts'
import { Meter } from './meter.ts'
import type { Observer } from './observe/observer.ts'
import type { Executor } from './placement/assignment.ts'
import type { Progress } from './progress.ts'
import { Alignment } from './rate/alignment.ts'
import { Planner } from './rate/planner.ts'
import { Scheduler, type SchedulerParts } from './scheduler.ts'
import { Sinks } from './sinks.ts'
import { Sources } from './sources.ts'
import { StateCoordinator } from './state/coordinator.ts'
import { Handover } from './state/handover.ts'

export type DriverSettings = Pick<JobSettings, 'batchIntervalMs' | 'backpressure' | 'onRecordError'> &
  Partial<Pick<JobSettings, 'acceptRepeatOfBatch' | 'reset' | 'restoreFrom' | 'groupIds'>> & {
    state: Pick<StateSettings, 'allowDrop'> & Partial<Pick<StateSettings, 'keyGroups' | 'topic'>>
  }

/** The executors that a driver has. They may come and go at any time. */
export interface Pool {
  /** Those that can be given work, in a stable order. */
  readonly available: Executor[]
  whyNone(): MillraceError
  /** Returns when `count` executors are available, or after `timeoutMs`. */
  awaitExecutors(count: number, timeoutMs: number, stop: AbortSignal): Promise<void>
  /** Executors that ask to leave during `work` stay until it ends, since others need their shuffle data. */
  employ<Value>(work: (executors: Executor[]) => Promise<Value>): Promise<Value>
  /** The driver sets this. An executor that asks to leave gets work for a while longer, as long as it is needed. */
  isNeeded?: (executor: Executor) => boolean
}

/** Copies committed offsets to where other tools look for them. Its errors never fail a batch. */
export interface Mirror {
  update(committed: Committed): void
  /** `batch.commitAsync`. */
  request(ranges: readonly OffsetRange[], ofBatch: readonly OffsetRange[]): void
}

/** All that differs between a pod, a local run, `millrace/testing` and the simulation. */
interface DriverEnvironment {
  program: Program
  settings: DriverSettings
  code: Omit<CodeVersion, 'outputs'>
  /** The checkpoint as this driver has claimed it, and its hold on the store. */
  claimed: StoredCheckpoint
  checkpointer: CheckpointWriter
  pool: Pool
  openSources(host: SourceHost): Source[]
  sinks: OpenSinks
  stateLocation: StateLocation
  mirror?: Mirror
  placement?: Placement
  guardOutput?: SchedulerParts['guardOutput']
  progress: Progress
  /** Default: to the job's status. */
  warn?: Warn
  observer: Pick<Observer, 'watch' | 'onStored'>
  limits?: Limits
  /** A transient fault ends the run, in place of another attempt. */
  failsFast?: boolean
  log: Logger
  stop: AbortSignal
}

export interface Driver extends Omit<DriverEnvironment, 'sinks'> {
  code: CodeVersion
  epoch: number
  limits: Limits
  checkpoints: Checkpoints
  sources: Sources
  sinks: Sinks
  commits: Commits
  state: StateCoordinator
  lookups: Lookups
  scheduler: Scheduler
  planner: Planner
  alignment: Alignment
  clock: BatchClock
  meter: Meter
}

export function assembleDriver(environment: DriverEnvironment): Driver {
  const { program, settings, claimed, checkpointer, pool, progress } = environment
  const { epoch, committed, inFlight } = claimed
  const jobId = claimed.job.id
  const sources = new Sources(
    environment.openSources({
      executors: () => pool.available,
      holdingOf: (name) => holdingOf(program, name),
      rateFor: (cores) => planner.rateFor(cores),
      recordBytes: (name, topic) => planner.recordBytes(name, topic),
    }),
    tableJoinsOf(program).flatMap(({ tables }) => tables),
  )
  const planner: Planner = new Planner(
    settings,
    Array.from(sources.byName, ([name, source]) => ({ source, holding: holdingOf(program, name) })),
  )
  const sinks = new Sinks({ program, sinks: environment.sinks, jobId, confirm: () => checkpointer.confirm() })
  const commits = new Commits({ ...environment, jobId, onStall: (error) => progress.report('batch', error) })
  const state = new StateCoordinator({
    program,
    jobId,
    location: environment.stateLocation,
    allowDrop: settings.state.allowDrop,
    onProblem: (error) => progress.report('state', error, false),
  })
  const lookups = new Lookups(program.graph.lookups)
  const keyTypes = new KeyTypes(program, environment.warn ?? progress.warn)
  const { limits = LIMITS } = environment
  const handover = new Handover(state, limits.handoverBytes, environment.log)
  pool.isNeeded = (executor) => handover.holds(executor)
  const parts = { ...environment, jobId, epoch, limits, sources, sinks, commits, state, handover, lookups, keyTypes }
  return {
    ...parts,
    code: { ...environment.code, outputs: sinks.markedOutputs.length > 0 ? sinks.markedOutputs : undefined },
    checkpoints: new Checkpoints(checkpointer, { committed, inFlight }),
    scheduler: new Scheduler(parts),
    planner,
    alignment: new Alignment(program, sources, environment.log),
    clock: new BatchClock(settings.batchIntervalMs, (inFlight ?? committed.batch).time),
    meter: new Meter(settings.batchIntervalMs),
  }
}
