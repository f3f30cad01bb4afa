# Scheduled runs for a feed of files, one in a database, and a genomic one. docs/operating.md has the steps.
#
#   export CPSTREAM_DATA=/srv/cpstream      # an absolute path, or an s3:// URL
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
#
# Alerts go to the URLs in the worker's CPSTREAM_NOTIFY.
#
# Set no concurrency_limit here. A server that is killed in mid-run keeps the slot used, and then cancels every
# later run. The lock of the output folder keeps runs apart, and ends with its holder.

name: cpstream

# The workers have cpstream installed, so there is no code to fetch.
pull: []

definitions:
  work_pool: &work_pool
    name: cpstream

deployments:
  - name: sensors
    description: Keeps the segment tables of a sensor feed up to date.
    entrypoint: cpstream.flows.feeds.sensor_feed
    work_pool: *work_pool
    schedules:
      - slug: every-five-minutes
        interval: 300
    parameters:
      inputs: ["{{ $CPSTREAM_DATA }}/sensors/incoming"]
      out: "{{ $CPSTREAM_DATA }}/sensors/tables"
      time: time
      series: [sensor]

  - name: database
    description: Watches a table of readings, in the database at the worker's CPSTREAM_DATABASE.
    entrypoint: cpstream.flows.feeds.sensor_feed
    work_pool: *work_pool
    schedules:
      - slug: every-minute
        interval: 60
    parameters:
      inputs: ["env:CPSTREAM_DATABASE"]  # or block:NAME, for a Secret block; never the URL itself
      out: "{{ $CPSTREAM_DATA }}/database/tables"
      time: time
      series: [sensor]
      settings:
        table: readings

  - name: genomes
    description: Segments the new samples of a cohort.
    entrypoint: cpstream.flows.feeds.genomic_feed
    work_pool: *work_pool
    schedules:
      - slug: nightly
        cron: "0 2 * * *"
        timezone: UTC
    parameters:
      inputs: ["{{ $CPSTREAM_DATA }}/genomes/incoming"]
      out: "{{ $CPSTREAM_DATA }}/genomes/tables"
