import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { MILLRACE_IMAGE } from '../../../dev/cluster/cluster.ts'
import { MINIO_SETTINGS, minioProgram } from '../../../dev/servers/minio.ts'
import { scratch } from '../job.ts'
import { bucketAt, bucketSecret } from '../servers/bucket.ts'
import { cluster, create, get, kubectl } from './jobs.ts'

/** Starts MinIO in a pod, with one bucket, for the rest of the test. Returns a job's connection to it. */
export async function bucketInPod(bucket) {
  const [app, image] = [scratch(), 'localhost/minio:1']
  cpSync(await minioProgram(), join(app, 'minio'))
  await cluster.provider.loadDerived(image, MILLRACE_IMAGE, app)
  const container = {
    name: 'minio',
    image,
    command: ['sh', '-c', `mkdir -p /tmp/data/${bucket} && exec /app/minio server --certs-dir /tmp/certs /tmp/data`],
    env: Object.entries(MINIO_SETTINGS).map(([name, value]) => ({ name, value })),
    readinessProbe: { httpGet: { path: '/minio/health/ready', port: 9000 }, periodSeconds: 1 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  }
  const securityContext = { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } }
  const spec = { containers: [container], securityContext }
  await create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: bucket }, spec })
  await create(bucketSecret)
  await kubectl('wait', 'pod', bucket, '--for=condition=Ready', '--timeout=2m')
  return bucketAt(`http://${(await get('pod', bucket)).status.podIP}:9000`)
}
