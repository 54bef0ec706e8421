import { timestamp } from '../../common/time.ts'
import type { LiveJob, Manifest } from '../../kubernetes/resources.ts'
import { API_VERSION, KIND } from '../../spec/schema.ts'
import { FIELD_MANAGER } from '../names.ts'
import type { OperatorStatus } from './status.ts'
import { type Cause, STEPS } from './verdict.ts'

interface JobEvent extends Cause {
  type: 'Normal' | 'Warning'
}

const MAX_MESSAGE_LENGTH = 1024
const GOOD_NEWS = ['Running', 'Completed', 'Suspended', 'ScaledToZero']

const causeOf = ({ conditions }: Partial<OperatorStatus>) => conditions?.find(({ status }) => status === 'True')

const newWarnings = (before: Partial<OperatorStatus>, { warnings = [] }: OperatorStatus) =>
  warnings.filter((warning) => !before.warnings?.includes(warning))

/** What is worth telling about a change of status. Pure, so that a restart of the operator repeats nothing. */
export function eventsOf(before: Partial<OperatorStatus>, after: OperatorStatus): JobEvent[] {
  const { lastCrash, lastReset, autoscale } = after
  const events = rolloutEvents(before, after)
  const tell = (type: JobEvent['type'], reason: string, message: string) => events.push({ type, reason, message })
  if (lastReset && lastReset !== before.lastReset) tell('Normal', 'OffsetsReset', `Reset "${lastReset}" is done.`)
  if (autoscale && before.autoscale && autoscale.replicas !== before.autoscale.replicas)
    tell(
      'Normal',
      'Scaled',
      `From ${before.autoscale.replicas} to ${autoscale.replicas} executors. ${autoscale.message}`,
    )
  if (lastCrash && lastCrash.time !== before.lastCrash?.time) tell('Warning', lastCrash.reason, lastCrash.message)
  for (const warning of newWarnings(before, after)) tell('Warning', 'SharedServiceAccount', warning)
  const { reason = '', message = '' } = causeOf(after) ?? {}
  const isNews = reason !== causeOf(before)?.reason && !events.some((event) => event.reason === reason)
  if (isNews && !STEPS.includes(reason)) tell(GOOD_NEWS.includes(reason) ? 'Normal' : 'Warning', reason, message)
  return events
}

function rolloutEvents(before: Partial<OperatorStatus>, { revision, rollout }: OperatorStatus): JobEvent[] {
  const events: JobEvent[] = []
  if (rollout?.noRoom && !before.rollout?.noRoom) {
    const message = `${rollout.noRoom} So the old ones stop first, and the job pauses.`
    events.push({ type: 'Warning', reason: 'NoRoomForBoth', message })
  }
  if (before.revision && revision !== before.revision)
    events.push({ type: 'Normal', reason: 'Switched', message: `Revision ${revision} replaces ${before.revision}.` })
  return events
}

export function eventManifest({ metadata }: LiveJob, { type, reason, message }: JobEvent, now: number): Manifest {
  const { namespace, name, uid } = metadata
  return {
    metadata: { namespace, name: `${name}.${now.toString(16)}${crypto.randomUUID().slice(0, 4)}` },
    involvedObject: { apiVersion: API_VERSION, kind: KIND, namespace, name, uid },
    type,
    reason,
    message: message.slice(0, MAX_MESSAGE_LENGTH),
    source: { component: FIELD_MANAGER },
    firstTimestamp: timestamp(now),
    lastTimestamp: timestamp(now),
    count: 1,
  }
}
