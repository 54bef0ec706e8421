import { expect, onTestFinished, test } from 'vitest'
import { OPERATOR_NAMESPACE } from '../../dev/cluster/cluster.ts'
import { portForward } from '../../dev/cluster/port-forward.ts'
import { countingJob } from '../support/cluster/counting-job.ts'
import { cluster, get, jobNamed, poll, uniqueName, useKafka } from '../support/cluster/jobs.ts'
import { leader } from '../support/cluster/operator.ts'
import { OPERATOR_ALERTS, startPrometheus } from '../support/prometheus.ts'

const kafka = useKafka()

test("a real Prometheus fires each alert on the operator's metrics, and names a job in a crash loop", async () => {
  const [job, quiet] = [await countingJob(kafka, 'crashing'), jobNamed(uniqueName('quiet'))]
  await job.change({ code: job.codeOf('v1', '', `throw new Error('planted')`) })
  await quiet.apply({ suspend: true })
  const pods = (await get('pods', '-n', OPERATOR_NAMESPACE, '-l', 'app.kubernetes.io/name=millrace')).items
  const forwards = new Map()
  for (const { metadata } of pods.filter((pod) => !pod.metadata.deletionTimestamp)) {
    const forward = await portForward(cluster, `pod/${metadata.name}`, 8080, '-n', OPERATOR_NAMESPACE)
    onTestFinished(forward.close)
    forwards.set(metadata.name, forward)
  }
  const labels = { namespace: OPERATOR_NAMESPACE, job: `${OPERATOR_NAMESPACE}/millrace-operator` }
  const prometheus = await startPrometheus(Array.from(forwards, ([pod, { port }]) => ({ ...labels, pod, port })))
  const expectFiring = (...expected) =>
    poll(async () => {
      const ours = (await prometheus.firing()).filter((alert) => [undefined, job.name, quiet.name].includes(alert.job))
      expect(ours).toMatchObject(expected)
      return ours.map(({ alertname }) => alertname)
    })

  const about = { namespace: 'default', job: job.name, summary: expect.stringContaining(`default/${job.name} `) }
  const crashing = await expectFiring(
    { ...about, alertname: 'MillraceJobCrashLooping' },
    { ...about, alertname: 'MillraceJobsFailed', phase: 'Failed' },
  )
  await job.change({ code: job.codeOf('v2') })
  await job.keepsUp()
  expect(await job.checkOutput()).toEqual(['v2'])
  await expectFiring()

  // The standby is still scraped.
  forwards.get((await leader()).pod).close()
  const down = await expectFiring({ alertname: 'MillraceOperatorDown' })
  expect([...crashing, ...down]).toEqual(OPERATOR_ALERTS)
})
