import { MillraceError } from '../../common/errors.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { JOBS, type LiveJob, type Manifest } from '../../kubernetes/resources.ts'
import { bundleModule } from '../../runtime/graph/bundle.ts'
import { manifestOnly, warningsOf } from '../../spec/check.ts'
import { toJobFile } from '../../spec/job-file.ts'
import { toYaml } from '../../spec/manifests/documents.ts'
import { Manifests } from '../../spec/manifests/manifests.ts'
import { API_VERSION, type JobSpec, type KafkaStreamJob } from '../../spec/schema.ts'
import { invalidOption } from '../flags.ts'
import { printJson, say } from '../terminal.ts'
import { Bundle, pruneBundles, type SubmittedJob } from './bundles.ts'
import { FIELD_MANAGER, Session } from './session.ts'
import { settle, type WaitFlags } from './wait.ts'

export interface SubmitFlags extends WaitFlags {
  dryRun?: boolean
  code?: 'configmap' | 'inline'
}

/** `kubectl apply` copies the manifest into an annotation, which holds this much. */
const CLIENT_SIDE_BYTES = 256 * 1024
/** Inline code of more than this is most of what a status write costs. */
const COSTLY_INLINE_BYTES = 16 * 1024
/** A ConfigMap's 1 MiB, less room for the names that the operator adds. */
const MAX_JOB_FILE_BYTES = 2 ** 20 - 1024
const MAX_CONFLICTS = 5

export async function submitCommand(files: string[], flags: SubmitFlags): Promise<void> {
  const job = await bundled(await Manifests.read(files), flags.namespace)
  // Scripts read what a dry run prints, so that stays one job unless they ask for more.
  const { code: place = flags.dryRun ? 'inline' : 'configmap' } = flags
  const { inline } = job.spec.code
  const bundle = inline !== undefined && place === 'configmap' ? new Bundle(job.metadata, inline) : undefined
  if (flags.dryRun) return printManifests(job, bundle, flags)
  const session = await Session.open({ ...flags, namespace: job.metadata.namespace })
  const applied = await apply(session, job, bundle, flags).catch(async (error: unknown) => {
    // Throws if what is missing is the CRD.
    if (isApiError(error, 'ApiNotFound')) await session.jobs()
    throw error
  })
  say(`Applied ${job.metadata.name} in the namespace ${session.namespace}.`)
  const isBounded = job.spec.sources.every(({ endingOffsets }) => endingOffsets)
  await settle(session, applied, flags, ({ status }) => !isBounded || status?.phase !== 'Running')
}

function withBundle(job: KafkaStreamJob, bundle: Bundle | undefined): KafkaStreamJob {
  return bundle ? { ...job, spec: { ...job.spec, code: { configMapRef: bundle.ref } } } : job
}

function printManifests(job: KafkaStreamJob, bundle: Bundle | undefined, flags: SubmitFlags): void {
  const items = bundle ? [bundle.printed, withBundle(job, bundle)] : [job]
  if (items.some((item) => Buffer.byteLength(JSON.stringify(item)) > CLIENT_SIDE_BYTES))
    say('A manifest of this size needs kubectl apply --server-side.')
  if (!flags.code && Buffer.byteLength(job.spec.code.inline ?? '') > COSTLY_INLINE_BYTES)
    say('Kubernetes stores inline code again with each write to the status. Add --code configmap to spare it that.')
  if (flags.output) printJson(bundle ? { apiVersion: 'v1', kind: 'List', items } : job)
  else process.stdout.write(items.map(toYaml).join('---\n'))
}

async function apply(session: Session, job: KafkaStreamJob, bundle: Bundle | undefined, flags: SubmitFlags) {
  const { client, namespace } = session
  const { name, labels, annotations } = job.metadata
  const manifest: Manifest = { metadata: { namespace, name, labels, annotations }, spec: withBundle(job, bundle).spec }
  const before = await takeOverCode(session, name, manifest.spec as JobSpec)
  if (bundle === undefined) return client.apply(JOBS, manifest, { force: true })

  // 1. A job that would be refused leaves no bundle behind.
  await client.apply(JOBS, manifest, { force: true, dryRun: true })
  // 2. The bundle is there before the job names it.
  try {
    await bundle.store(client, namespace, before)
  } catch (error) {
    if (flags.code || !isApiError(error, 'ApiForbidden')) throw error
    say(`The code goes into the job itself, which makes each write to its status larger. ${error.message}`)
    return apply(session, job, undefined, flags)
  }
  // 3. One write changes the job.
  const applied: LiveJob = await client.apply(JOBS, manifest, { force: true })
  // 4. A new job has only now got the uid by which it owns the bundle.
  await bundle.store(client, namespace, applied)
  await pruneBundles(client, applied).catch((error: unknown) => {
    if (!isApiError(error, 'ApiForbidden')) throw error
    say(`Earlier bundles stay until the job is deleted. ${error.message}`)
  })
  return applied
}

/**
 * Returns the job as it is now. An apply removes only fields that are its own, so code that kubectl has set in another
 * form would stay beside the new, and the job would be refused. Such code is first recorded as ours, which starts no rollout.
 */
async function takeOverCode({ client, namespace }: Session, name: string, { code }: JobSpec) {
  for (let conflicts = 0; ; conflicts++) {
    const live = await client.get<SubmittedJob>(JOBS, { namespace, name }).catch((error: unknown) => {
      if (!isApiError(error, 'ApiForbidden')) throw error
    })
    if (!live) return undefined
    const [form] = Object.keys(live.spec?.code ?? {})
    if (form === undefined || form in code) return live
    const { resourceVersion, managedFields = [] } = live.metadata
    const isOurs = ({ manager, operation }: (typeof managedFields)[number]) =>
      manager === FIELD_MANAGER && operation === 'Apply'
    const blank = { manager: FIELD_MANAGER, operation: 'Apply', apiVersion: API_VERSION, fieldsType: 'FieldsV1' }
    const owned = { [`f:${form}`]: form === 'configMapRef' ? { '.': {}, 'f:name': {}, 'f:key': {} } : {} }
    const entries: typeof managedFields = managedFields.some(isOurs) ? managedFields : [...managedFields, blank]
    for (const entry of entries) {
      const spec = entry.fieldsV1?.['f:spec']
      if (isOurs(entry)) entry.fieldsV1 = { ...entry.fieldsV1, 'f:spec': { ...spec, 'f:code': owned } }
      else delete spec?.['f:code']
    }
    const metadata = { namespace, name, resourceVersion, managedFields: entries }
    try {
      return await client.merge(JOBS, { metadata })
    } catch (error) {
      if (!isApiError(error, 'ApiConflict') || conflicts === MAX_CONFLICTS) throw error
    }
  }
}

/** The job with its code in it, unless that is on the cluster already. */
async function bundled(manifests: Manifests, wanted: string | undefined): Promise<KafkaStreamJob> {
  const { job, document } = manifests.only
  const { name, namespace = wanted, labels, annotations } = job.metadata
  if (wanted !== undefined && wanted !== namespace)
    throw invalidOption(`--namespace is ${wanted}, and ${document.file} says ${namespace}. Leave one out.`)
  for (const warning of warningsOf(job.spec, manifestOnly(job))) say(document.describe(warning))
  if (manifests.hasOthers) say('Only the job is submitted. Apply the other objects in these files with kubectl.')
  const code = manifests.whereElseIsCode(manifests.only)
    ? job.spec.code
    : { inline: await bundleModule(manifests.codeOf(manifests.only)) }
  if (code.inline !== undefined) checkSize(job, code.inline)
  const { code: _code, ...settings } = job.spec
  return {
    apiVersion: job.apiVersion,
    kind: job.kind,
    metadata: { name, namespace, labels, annotations },
    spec: { ...settings, code },
  }
}

/** Pods get code and settings as one JSON text, where a quote or a line break takes two bytes. */
function checkSize(job: KafkaStreamJob, text: string): void {
  const size = Buffer.byteLength(JSON.stringify(toJobFile(job, { kind: 'text', text, label: '', firstLine: 1 })))
  if (size <= MAX_JOB_FILE_BYTES) return
  const message = `Code and settings come to ${Math.ceil(size / 1000)} kB as JSON, and the ConfigMap that takes them to the pods holds 1 MiB.`
  throw new MillraceError('InvalidCode', `${message} Put the code in an image, and set spec.image and spec.code.path.`)
}
