import type * as Sdk from '@aws-sdk/client-s3'
import { MillraceError, messageOf } from '../../../common/errors.ts'
import { retry } from '../../../common/retry.ts'
import type { Connection } from '../find.ts'
import { type Chunks, type FaultHandling, forEachName, type ObjectStore, type StoredObject } from './object-store.ts'

/** S3 takes no part under 5 MiB but the last, and at most 10,000 parts. */
const PART_BYTES = 8 * 2 ** 20
const SLOW_MS = 5000
/** A request is given up and sent again once its connection has been silent for this long. */
const SILENT_MS = 30_000
const TRIES_UNLESS_WAITING = 5

type Request<Value> = (sdk: typeof Sdk, client: Sdk.S3Client, options: { abortSignal?: AbortSignal }) => Promise<Value>

const statusOf = (error: unknown) => (error as Partial<Sdk.S3ServiceException>).$metadata?.httpStatusCode

export class BucketStore implements ObjectStore {
  readonly url: string
  readonly #bucket: string
  readonly #prefix: string
  readonly #connection: Connection<'s3'> | undefined
  readonly #faults: FaultHandling
  #opened: Promise<[typeof Sdk, Sdk.S3Client]> | undefined

  /** Without a connection, the SDK finds everything by itself. */
  constructor(url: string, connection: Connection<'s3'> | undefined, faults: FaultHandling) {
    const [bucket, ...parts] = url.slice('s3://'.length).split('/').filter(Boolean)
    this.url = url
    this.#bucket = bucket ?? ''
    this.#prefix = parts.map((part) => `${part}/`).join('')
    this.#connection = connection
    this.#faults = faults
  }

  async put(name: string, bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
    const input = { ...this.#objectOf(name), Body: bytes }
    await this.#send((sdk, client, options) => client.send(new sdk.PutObjectCommand(input), options), signal)
  }

  async publish(name: string, content: () => Chunks, signal?: AbortSignal): Promise<void> {
    const object = { ...this.#objectOf(name), UploadId: undefined as string | undefined }
    const parts: Sdk.CompletedPart[] = []
    let [waiting, bytes]: [Uint8Array[], number] = [[], 0]
    const sendPart = async () => {
      object.UploadId ??= (
        await this.#send(
          (sdk, client, options) => client.send(new sdk.CreateMultipartUploadCommand(object), options),
          signal,
        )
      ).UploadId
      const input = { ...object, PartNumber: parts.length + 1, Body: Buffer.concat(waiting) }
      ;[waiting, bytes] = [[], 0]
      const { ETag } = await this.#send(
        (sdk, client, options) => client.send(new sdk.UploadPartCommand(input), options),
        signal,
      )
      parts.push({ ETag, PartNumber: input.PartNumber })
    }
    for await (const chunk of content()) {
      waiting.push(chunk)
      if ((bytes += chunk.length) >= PART_BYTES) await sendPart()
    }
    if (parts.length === 0) return this.put(name, Buffer.concat(waiting), signal)
    if (bytes > 0) await sendPart()
    const input = { ...object, MultipartUpload: { Parts: parts } }
    await this.#send(
      (sdk, client, options) => client.send(new sdk.CompleteMultipartUploadCommand(input), options),
      signal,
    )
    // A request whose answer was lost may have begun another upload.
    await this.abandon(name, signal)
  }

  abandon(name: string, signal?: AbortSignal): Promise<void> {
    const { Bucket, Key } = this.#objectOf(name)
    return this.#send(async (sdk, client, options) => {
      const { Uploads = [] } = await client.send(new sdk.ListMultipartUploadsCommand({ Bucket, Prefix: Key }), options)
      for (const { UploadId } of Uploads.filter((upload) => upload.Key === Key))
        await client.send(new sdk.AbortMultipartUploadCommand({ Bucket, Key, UploadId }), options)
    }, signal)
  }

  get(name: string, signal?: AbortSignal, range?: [from: number, length: number]): Promise<Buffer | undefined> {
    const input = { ...this.#objectOf(name), Range: range && `bytes=${range[0]}-${range[0] + range[1] - 1}` }
    return this.#send(async (sdk, client, options) => {
      try {
        const bytes = await (await client.send(new sdk.GetObjectCommand(input), options)).Body!.transformToByteArray()
        return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
      } catch (error) {
        if ((error as Error).name === 'NoSuchKey') return undefined
        throw error
      }
    }, signal)
  }

  async list(folder: string, signal?: AbortSignal): Promise<StoredObject[]> {
    const input: Sdk.ListObjectsV2Request = { Bucket: this.#bucket, Prefix: this.#prefix + (folder && `${folder}/`) }
    const files: StoredObject[] = []
    do {
      const page = await this.#send(
        (sdk, client, options) => client.send(new sdk.ListObjectsV2Command(input), options),
        signal,
      )
      for (const { Key = '', Size = 0 } of page.Contents ?? [])
        files.push({ name: Key.slice(this.#prefix.length), bytes: Size })
      input.ContinuationToken = page.NextContinuationToken
    } while (input.ContinuationToken)
    return files
  }

  /**
   * Each object takes a request, since not every S3 server takes the checksums that the SDK sends with a list of
   * deletions.
   */
  delete(names: readonly string[], signal?: AbortSignal): Promise<void> {
    return forEachName(names, (name) => {
      const input = this.#objectOf(name)
      return this.#send((sdk, client, options) => client.send(new sdk.DeleteObjectCommand(input), options), signal)
    })
  }

  #objectOf(name: string) {
    return { Bucket: this.#bucket, Key: this.#prefix + name }
  }

  #send<Value>(request: Request<Value>, signal: AbortSignal | undefined): Promise<Value> {
    const { failure, onStall } = this.#faults
    const fault = (what: string, cause?: unknown) =>
      new MillraceError(failure, `The bucket of ${this.url} ${what}`, { cause, retriable: true })
    const once = async () => {
      const [sdk, client] = await (this.#opened ??= open(this.#connection))
      const slow = setTimeout(
        () => onStall?.(fault(`has not answered for ${SLOW_MS / 1000} s. The job waits for it.`)),
        SLOW_MS,
      )
      try {
        return await request(sdk, client, { abortSignal: signal })
      } catch (error) {
        signal?.throwIfAborted()
        throw fault(describe(error), error)
      } finally {
        clearTimeout(slow)
      }
    }
    const onFailure = (error: unknown, failures: number) => {
      // The reason of an abort may be retriable too, but it is not the bucket's fault and may have no cause.
      signal?.throwIfAborted()
      const { cause } = error as Error
      // An upload that is gone stays gone. Whoever called must start again.
      if ((cause as Error).name === 'NoSuchUpload' || (!onStall && failures === TRIES_UNLESS_WAITING)) throw error
      if (failures > 2) onStall?.(error as MillraceError)
    }
    return retry(once, { signal, onFailure })
  }
}

/** The SDK is loaded only by a job that has a bucket. Retries are ours, so that a wait shows in the job's status. */
async function open(connection: Connection<'s3'> | undefined): Promise<[typeof Sdk, Sdk.S3Client]> {
  const sdk = await import('@aws-sdk/client-s3')
  const { env } = process
  const endpoint = connection?.endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL
  const isRegionKnown = [env.AWS_REGION, env.AWS_PROFILE].some(Boolean)
  // The secret is read again within a minute of being rotated: the SDK renews what expires in under five.
  const credentials = async () => ({
    accessKeyId: connection!.username!,
    secretAccessKey: connection!.password ?? '',
    expiration: new Date(Date.now() + 360_000),
  })
  const client = new sdk.S3Client({
    endpoint,
    region: connection?.region ?? (isRegionKnown ? undefined : (env.AWS_DEFAULT_REGION ?? 'us-east-1')),
    followRegionRedirects: endpoint === undefined,
    forcePathStyle: connection?.pathStyle ?? endpoint !== undefined,
    credentials: connection?.username === undefined ? undefined : credentials,
    maxAttempts: 1,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
    requestHandler: { connectionTimeout: SILENT_MS, socketTimeout: SILENT_MS },
  })
  return [sdk, client]
}

function describe(error: unknown): string {
  const [{ name }, status] = [error as Error, statusOf(error)]
  if (name === 'CredentialsProviderError')
    return 'needs a login, and none was found. Give its connection a username and a passwordSecretRef, or set what the AWS SDK looks for.'
  if (name === 'NoSuchBucket') return 'does not exist. Create it, or correct the URL.'
  if (status === 401 || status === 403)
    return `refuses the login or the request (${name}). Check the keys and their rights.`
  if (status !== undefined) return `answers ${status} (${name}).`
  return `cannot be reached: ${messageOf(error)}.`
}
