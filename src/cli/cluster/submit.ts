import { MillraceError } from '../../common/errors.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { JOBS, type LiveJob } from '../../kubernetes/resources.ts'
import { bundleModule } from '../../runtime/job/bundle.ts'
import { manifestOnly, warningsOf } from '../../spec/check.ts'
import { toYaml } from '../../spec/manifests/documents.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { printJson, say } from '../terminal.ts'
import { Session } from './session.ts'
import { settle, type WaitFlags } from './wait.ts'

export interface SubmitFlags extends WaitFlags {
  dryRun?: boolean
}

/** `kubectl apply` copies the manifest into an annotation, which holds this much. */
const CLIENT_SIDE_BYTES = 256 * 1024

export async function submitCommand(files: string[], flags: SubmitFlags): Promise<void> {
  const manifests = await Manifests.read(files)
  const job = await bundled(manifests, flags.namespace)
  if (flags.dryRun) {
    if (Buffer.byteLength(JSON.stringify(job)) > CLIENT_SIDE_BYTES)
      say('A manifest of this size needs kubectl apply --server-side.')
    return flags.output ? printJson(job) : void process.stdout.write(toYaml(job))
  }
  const session = await Session.open({ ...flags, namespace: job.metadata.namespace })
  const manifest = { ...job, metadata: { ...job.metadata, namespace: session.namespace } }
  const applied: LiveJob = await session.client.apply(JOBS, manifest, { force: true }).catch(async (error: unknown) => {
    // Throws if what is missing is the CRD.
    if (isApiError(error, 'ApiNotFound')) await session.jobs()
    throw error
  })
  say(`Applied ${job.metadata.name} in the namespace ${session.namespace}.`)
  const isBounded = job.spec.sources.every(({ endingOffsets }) => endingOffsets)
  await settle(session, applied, flags, ({ status }) => !isBounded || status?.phase !== 'Running')
}

/** The job with its code in it, unless that is on the cluster already. */
async function bundled(manifests: Manifests, wanted: string | undefined) {
  const { job, document } = manifests.only
  const { name, namespace = wanted, labels, annotations } = job.metadata
  if (wanted !== undefined && wanted !== namespace)
    throw new MillraceError(
      'InvalidOption',
      `--namespace is ${wanted}, and ${document.file} says ${namespace}. Leave one out.`,
    )
  for (const warning of warningsOf(job.spec, manifestOnly(job))) say(document.describe(warning))
  if (manifests.hasOthers) say('Only the job is submitted. Apply the other objects in these files with kubectl.')
  const code = manifests.whereElseIsCode(manifests.only)
    ? job.spec.code
    : { inline: await bundleModule(manifests.codeOf(manifests.only)) }
  const { code: _code, ...settings } = job.spec
  return {
    apiVersion: job.apiVersion,
    kind: job.kind,
    metadata: { name, namespace, labels, annotations },
    spec: { ...settings, code },
  }
}
