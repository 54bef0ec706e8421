import { ageOf, compact, partitionName, percent, stepName, whole } from '../../dashboard/format.ts'
import type { Snapshot } from '../../dashboard/model.ts'
import type { LiveJob } from '../../kubernetes/resources.ts'
import { print, printJson, say, table } from '../terminal.ts'
import { type ClusterFlags, Session } from './session.ts'
import { conditionOf } from './wait.ts'

export async function statusCommand(name: string | undefined, flags: ClusterFlags): Promise<void> {
  const session = await Session.open(flags)
  if (name === undefined) return list(session, flags)
  const job = await session.job(name)
  // The job's status is enough for someone who may not reach its driver.
  const snapshot = await session.askDriverIfAllowed<Snapshot>(job, '/api/dashboard')
  const summary = summaryOf(job, snapshot)
  if (flags.output) return printJson(summary)
  const { phase, reason, message, verdict, executors, lag, rate, batchId, revision } = summary
  print(verdict ? `${summary.name}: ${verdict.title}. ${verdict.detail}\n` : `${summary.name}: ${phase}. ${message}\n`)
  const { lastCrash, warnings = [], progress } = job.status ?? {}
  const problem = progress?.reason
  const rows = [
    ['Phase', reason === phase ? phase : `${phase} (${reason})`],
    ['Detail', verdict && message !== verdict.detail ? message : undefined],
    ['About it', problem && `docs/errors.md#${problem.toLowerCase()}`],
    ['Executors', executors],
    ['Lag', lag === undefined ? snapshot && 'unknown' : whole(lag)],
    ['Rate', rate === undefined ? rate : `${compact(rate)} records a second`],
    ...(snapshot ? rowsOf(snapshot) : []),
    ['Last batch', batchId],
    ['Revision', revision],
    ['Last crash', lastCrash && `${lastCrash.time} ${lastCrash.reason}`],
    ...[...warnings, ...(progress?.warnings ?? [])].map((warning) => ['Warning', warning]),
  ]
  print(table(rows.filter(([, value]) => value !== undefined)))
}

/** The rows that only the driver can give. A driver of an earlier version gives none of them. */
function rowsOf({
  time,
  figures,
  graph,
  watermarks = [],
  badRecords = [],
}: Pick<Snapshot, 'time' | 'figures' | 'graph'> & Partial<Snapshot>) {
  const [slowest] = graph.flatMap(({ steps }) => steps.filter(({ share }) => share)).sort((a, b) => b.share! - a.share!)
  return [
    ['Arriving', figures.arrivalRate === undefined ? undefined : `${compact(figures.arrivalRate)} records a second`],
    ['Slowest step', slowest && `${stepName(slowest)} ${slowest.place ?? ''}, ${percent(slowest.share!)} of the time`],
    ...watermarks.map(({ operator, watermark, heldBy, late }) => [
      'Watermark',
      `${operator}: ${ageOf(watermark, time)}${heldBy ? `, held by ${partitionName(heldBy)}` : ''}, ${whole(late)} late`,
    ]),
    ...badRecords.map(({ count, reason }) => ['Bad records', `${whole(count)}: ${reason}`]),
  ]
}

async function list(session: Session, flags: ClusterFlags): Promise<void> {
  const jobs = (await session.jobs()).map((job) => summaryOf(job))
  if (flags.output) return printJson(jobs)
  if (jobs.length === 0) return say(`There are no jobs in the namespace ${session.namespace}.`)
  const rows = jobs.map(({ name, phase, reason, executors, lag, rate }) => [name, phase, reason, executors, lag, rate])
  print(table([['NAME', 'PHASE', 'REASON', 'EXECUTORS', 'LAG', 'RATE'], ...rows]))
}

function summaryOf(job: LiveJob, snapshot?: Snapshot) {
  const { phase = 'Pending', revision, progress } = job.status ?? {}
  const { reason = 'NotSeen', message = 'The operator has not acted on the latest spec yet.' } = conditionOf(job) ?? {}
  const { lag, rate, batchId } = snapshot?.figures ?? progress ?? {}
  const executors = snapshot?.executors.length ?? progress?.executors
  const { namespace, name } = job.metadata
  return {
    namespace,
    name,
    phase,
    reason,
    message,
    verdict: snapshot?.verdict,
    executors,
    lag,
    rate,
    arrivalRate: snapshot?.figures.arrivalRate,
    watermarks: snapshot?.watermarks,
    badRecords: snapshot?.badRecords,
    batchId,
    revision,
  }
}
