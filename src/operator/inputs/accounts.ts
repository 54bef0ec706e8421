import type { Cache } from '../../kubernetes/cache.ts'
import { keyOf, type LiveJob } from '../../kubernetes/resources.ts'
import { nameOf } from '../names.ts'

type Jobs = Pick<Cache<LiveJob>, 'group'>

const ownAccountOf = ({ metadata }: LiveJob) => nameOf(metadata.name, 'driver')

/** The ServiceAccount that a job's driver runs as. */
const accountOf = (job: LiveJob) => job.spec?.driver?.podTemplate?.spec?.serviceAccountName || ownAccountOf(job)

/** The cache of jobs groups them by this key, which names their driver's account. */
export const accountKeyOf = (job: LiveJob) => keyOf({ namespace: job.metadata.namespace, name: accountOf(job) })

/** The names of the other jobs whose drivers run as `account`, in order. */
function othersWith(jobs: Jobs, { metadata: { namespace, name } }: LiveJob, account: string): string[] {
  return jobs
    .group({ namespace, name: account })
    .flatMap(({ metadata }) => (metadata.name === name ? [] : metadata.name))
    .sort()
}

/**
 * A job's Role is bound to its own account and to the one that it names, so any other driver that runs as either has
 * its rights. A warning names only the first such job, or each new one would rewrite the status of all the others.
 */
export function sharedAccountWarnings(jobs: Jobs, job: LiveJob): string[] {
  return [...new Set([accountOf(job), ownAccountOf(job)])].flatMap((account) => {
    const [other] = othersWith(jobs, job, account)
    return other === undefined
      ? []
      : `The driver of the job "${other}" runs as the ServiceAccount "${account}", and so can write this job's checkpoint and status. Give each job an account of its own.`
  })
}

/** The keys of the jobs whose warnings may change when this one comes, goes, or names another account. */
export function concernedByAccount(jobs: Jobs, before: LiveJob | undefined, after: LiveJob | undefined): string[] {
  if (before && after && accountOf(before) === accountOf(after)) return []
  return [before, after].flatMap((job) => {
    if (job === undefined) return []
    const { namespace, name } = job.metadata
    const others = othersWith(jobs, job, accountOf(job))
    const isNamedByNone = others[1] !== undefined && others[1] < name
    const owner = /^(.+)-driver$/.exec(accountOf(job))?.[1] ?? []
    return isNamedByNone ? [] : others.concat(owner).map((each) => keyOf({ namespace, name: each }))
  })
}
