import { afterAll, expect, test } from 'vitest'
import { KubeClient } from '../../src/kubernetes/client.ts'
import { loadEndpoint } from '../../src/kubernetes/credentials.ts'
import { Transport } from '../../src/kubernetes/transport.ts'
import { ensureCheckpoint } from '../../src/operator/children/checkpoint.ts'
import { ConfigMapStore } from '../../src/runtime/checkpoint/stores/configmap.ts'
import { cluster, get, kubectl, uniqueName } from '../support/cluster/jobs.ts'
import { describeStoreContract } from '../support/store-contract.ts'

const transport = new Transport(await loadEndpoint({ kubeconfig: cluster.kubeconfig }))
const client = new KubeClient(transport, 'test')
afterAll(() => transport.close())

async function emptyCheckpoint() {
  const job = { namespace: 'default', name: uniqueName('store') }
  await ensureCheckpoint(client, { metadata: job, spec: {} })
  return { job, object: `configmap/${job.name}-checkpoint`, open: () => new ConfigMapStore(client, job) }
}

describeStoreContract('ConfigMap', async () => (await emptyCheckpoint()).open)

test("others' labels and annotations are kept", async () => {
  const { object, open } = await emptyCheckpoint()
  const store = open()
  await kubectl('label', object, 'backup=daily')
  await kubectl('annotate', object, 'note=mine')

  const { token } = await store.read()
  expect(await store.write('{}', token)).toMatchObject({ kind: 'written' })
  expect(await get(object)).toMatchObject({
    metadata: { labels: { backup: 'daily' }, annotations: { note: 'mine' } },
    data: { 'checkpoint.json': '{}' },
  })
})

test('a write neither brings a deleted checkpoint back nor lands in its replacement', async () => {
  const { job, object, open } = await emptyCheckpoint()
  const store = open()
  const { token } = await store.read()
  await kubectl('delete', object)
  await expect(store.write('{}', token)).rejects.toMatchObject({ code: 'CheckpointMissing', retriable: true })

  await ensureCheckpoint(client, { metadata: job, spec: {} })
  expect(await store.write('{}', token)).toEqual({ kind: 'conflict' })
})
