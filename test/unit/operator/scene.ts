import { statusOf } from '../../../src/operator/status/status.ts'

export const NOW = Date.parse('2026-01-01T00:00:00Z')

const template = { metadata: { annotations: { 'millrace.dev/template': 'new' } } }
const DEPLOYED = {
  kind: 'deployed',
  specHash: 'spec',
  wantedRevision: 'new',
  executors: 1,
  version: { templates: { driver: template, executor: template } },
}

/** The status of a job that is well, but for what is given. `driver: null` is a job without that pod. */
export function statusGiven({ spec = {}, progress, outcome, driver, executor, refusal, previous, now = NOW } = {}) {
  const pod = (role, more) =>
    more === null
      ? []
      : { metadata: { name: role }, role, templateHash: 'new', isReady: true, ends: 0, hasFailed: true, ...more }
  const reported = { revision: 'new', pod: 'driver', state: 'Running', executors: 1, ...progress }
  const job = { metadata: { name: 'job', generation: 3 }, status: { ...previous, progress: reported } }
  const pods = [pod('driver', driver), pod('executor', executor)].flat()
  return statusOf(job, { outcome: { ...DEPLOYED, spec, ...outcome }, revision: 'deployed', pods, refusal }, now).status
}
