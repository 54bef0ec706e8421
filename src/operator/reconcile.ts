import { messageOf, toFailure } from '../common/errors.ts'
import { hashOf } from '../common/hash.ts'
import { TokenBucket } from '../common/token-bucket.ts'
import { isApiError } from '../kubernetes/errors.ts'
import { EVENTS, JOBS, keyOf, type LiveJob, parseKey } from '../kubernetes/resources.ts'
import { milliseconds } from '../spec/fields.ts'
import { Children } from './children/children.ts'
import type { Context, Notes } from './context.ts'
import { sharedAccountWarnings } from './inputs/accounts.ts'
import { TOPOLOGY_REFRESH_MS } from './inputs/topology.ts'
import type { Next } from './queue.ts'
import { apply, stopAsItIs } from './rollout/apply.ts'
import { decide } from './rollout/decide.ts'
import { NO_ROOM_MS, observe, type Pass, refusalsOf } from './rollout/observe.ts'
import type { Deployed } from './rollout/review.ts'
import { isStall } from './stall.ts'
import { eventManifest, eventsOf } from './status/events.ts'
import { type OperatorStatus, type Outcome, statusOf } from './status/status.ts'
import { STUCK_MS } from './status/stuck-pods.ts'

/** Everything that matters is watched or timed. This visit only bounds the delay if a change is missed. */
const RESYNC_MS = 600_000
/** Other people's objects are not watched; these visits notice when one has gone. */
const CONFLICT_RESYNC_MS = 5000
const STALLED_RESYNC_MS = 60_000

/**
 * One pass over one job, from whatever state it is in: observe, decide, apply and review, and then write the status.
 * A pass is safe to repeat and to interrupt.
 */
export async function reconcile(context: Context, key: string): Promise<Next> {
  const { client, watches, gate } = context
  const live = watches.jobs.get(parseKey(key))
  // Owner references do the deleting, so there is no finalizer that could hang.
  if (live === undefined || live.metadata.deletionTimestamp !== undefined || !watches.isSelected(live)) {
    context.notes.delete(key)
    context.references.forget(key)
    gate.leave(key)
    return { kind: 'forget' }
  }
  if (!watches.all.every((cache) => cache.hasListed(live.metadata)))
    return { kind: 'revisit', afterMs: CONFLICT_RESYNC_MS }
  const now = Date.now()
  const notes = notesFor(context, live)
  const children = new Children(client, watches.children, live, notes.settled)
  const pods = await context.stuckPods.explain(watches.pods.group(live.metadata), now)
  const pass = { live, children, pods, notes, now }

  const outcome = await attempt(context, pass)
  const warnings = sharedAccountWarnings(watches.jobs, live)
  const { status, revisitAt } = statusOf(live, { outcome, pods, warnings }, now)
  const hasDecided = await report(context, pass, status)
  if (outcome.kind === 'stalled') gate.leave(key)
  else if (outcome.kind === 'deployed' && !outcome.isHeld) gate.review(key, outcome.wanted.specHash, status)

  if (outcome.kind === 'retrying') throw outcome.error
  if (outcome.kind !== 'deployed') {
    return { kind: 'revisit', afterMs: outcome.reason === 'NameConflict' ? CONFLICT_RESYNC_MS : STALLED_RESYNC_MS }
  }
  if (hasDecided) return { kind: 'revisit', afterMs: 0 }
  const expiresAt = expiryOf(outcome, live)
  if (now >= expiresAt) {
    await client.delete(JOBS, live, { ifUnchanged: true })
    return { kind: 'revisit', afterMs: 1000 }
  }
  const waits = [
    Math.min(revisitAt, expiresAt) - Date.now(),
    // Quotas are not watched.
    outcome.refusal && status.rollout ? (notes.noRoomSince ? NO_ROOM_MS : STALLED_RESYNC_MS) : RESYNC_MS,
    outcome.prefersBrokers ? TOPOLOGY_REFRESH_MS : RESYNC_MS,
    pods.some(({ creatingSince }) => creatingSince) ? STUCK_MS : RESYNC_MS,
  ]
  return { kind: 'revisit', afterMs: Math.max(Math.min(...waits), 0) }
}

function notesFor({ notes }: Context, { metadata }: LiveJob): Notes {
  const known = notes.get(keyOf(metadata))
  if (known?.uid === metadata.uid) return known
  const fresh = { uid: metadata.uid, settled: new Map<string, string>(), events: new TokenBucket(25, 60_000) }
  notes.set(keyOf(metadata), fresh)
  return fresh
}

async function attempt(context: Context, pass: Pass): Promise<Outcome & { error?: unknown; prefersBrokers?: boolean }> {
  try {
    const observed = await observe(context, pass)
    const rollout = decide(observed.situation)
    const { topology, warning = observed.limited } = (await apply(context, pass, observed, rollout)) ?? {}
    return {
      kind: 'deployed',
      ...observed,
      rollout,
      refusal: Object.values(refusalsOf(pass, observed.version)).find(Boolean),
      warning,
      prefersBrokers: topology !== undefined,
    }
  } catch (error) {
    // A conflict only means that a cache was a moment behind, which is not worth a status.
    if (isApiError(error, 'ApiConflict')) throw error
    if (pass.live.spec?.suspend) await stopAsItIs(pass)
    return {
      kind: isStall(error) ? 'stalled' : 'retrying',
      reason: toFailure(error).code,
      message: messageOf(error),
      error,
    }
  }
}

function expiryOf({ job, wanted: { specHash } }: Deployed, { status }: LiveJob): number {
  const { ttlAfterCompleted } = job.spec
  if (ttlAfterCompleted === undefined || !status?.completionTime || status.specHash !== specHash) return Infinity
  // After a rollback it was the old version that completed, so the job is kept.
  if (status.rolledBack) return Infinity
  return Date.parse(status.completionTime) + milliseconds(ttlAfterCompleted)
}

/** Writes the status if it has changed. Returns whether it holds a new decision to act on. */
async function report({ client, watches, log }: Context, { live, notes, now }: Pass, status: OperatorStatus) {
  const before: Partial<OperatorStatus> = live.status ?? {}
  if (hashOf(status) === hashOf({ ...before, progress: undefined })) return false
  // The resourceVersion keeps a pass that worked from an outdated copy from moving `revision` back.
  const { namespace, name, resourceVersion } = live.metadata
  try {
    const manifest = { metadata: { namespace, name, resourceVersion }, status }
    watches.jobs.remember(await client.apply(JOBS, manifest, { subresource: 'status', force: true }))
  } catch (error) {
    if (isApiError(error, 'ApiNotFound')) return false
    throw error
  }
  const job = keyOf(live.metadata)
  for (const event of eventsOf(before, status)) {
    log.info({ job, reason: event.reason }, event.message)
    // A namespace that is being deleted takes no Events, and nothing depends on them.
    if (notes.events.take())
      await client
        .create(EVENTS, eventManifest(live, event, now))
        .catch((error) => log.debug({ job }, messageOf(error)))
  }
  const decisionsIn = ({ autoscale, rolledBack, completionTime, restarts, rollout }: Partial<OperatorStatus>) =>
    hashOf([autoscale?.replicas, rolledBack, completionTime, restarts?.count, rollout?.to])
  return decisionsIn(status) !== decisionsIn(before)
}
