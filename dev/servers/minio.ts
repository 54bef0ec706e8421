import { join } from 'node:path'
import { condaHome, installFromConda } from '../conda.ts'
import { eventually } from '../poll.ts'
import { freePort } from '../ports.ts'
import { outputOf, startInFolder, startServer } from './process.ts'

const PACKAGES = ['minio-server=2025.01.20.14.49.07']
export const S3_LOGIN = { accessKeyId: 'millrace', secretAccessKey: 'mill+race/secret' }

export async function minioProgram(): Promise<string> {
  const home = condaHome('minio', PACKAGES)
  await installFromConda(home, PACKAGES)
  return join(home, 'bin/minio')
}

export const MINIO_SETTINGS = {
  MINIO_ROOT_USER: S3_LOGIN.accessKeyId,
  MINIO_ROOT_PASSWORD: S3_LOGIN.secretAccessKey,
  MINIO_UPDATE: 'off',
  MINIO_BROWSER: 'off',
}

/** A request that curl signs, so that tests see a bucket without the SDK that Millrace uses. */
export function s3Request(endpoint: string, method: string, path: string): Promise<string> {
  const login = ['--aws-sigv4', 'aws:amz:us-east-1:s3', '--user', `${S3_LOGIN.accessKeyId}:${S3_LOGIN.secretAccessKey}`]
  const unsigned = ['--header', 'x-amz-content-sha256: UNSIGNED-PAYLOAD']
  return outputOf('curl', [
    '--silent',
    '--fail-with-body',
    '--noproxy',
    '*',
    ...login,
    ...unsigned,
    '--request',
    method,
    `${endpoint}/${path}`,
  ])
}

/** It has the bucket `bucket`. */
export async function startMinio() {
  const [program, port] = [await minioProgram(), await freePort()]
  const endpoint = `http://127.0.0.1:${port}`
  const server = await startInFolder((folder) => {
    const command = [
      program,
      'server',
      '--address',
      `127.0.0.1:${port}`,
      '--certs-dir',
      join(folder, 'certs'),
      join(folder, 'data'),
    ]
    return () => startServer(command, /^API: /, { env: { ...process.env, ...MINIO_SETTINGS } })
  }, 'SIGKILL')
  await eventually(() => s3Request(endpoint, 'PUT', 'bucket').then(() => true))
  return { ...server, port, endpoint }
}
