format: jb-book
root: book/index
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: notebooks/01-first-lesson
      - file: notebooks/02-nordic
      - file: notebooks/03-three-levels
      - file: notebooks/04-dual-qp
      - file: notebooks/05-lcp-reformulation
      - file: notebooks/06-strong-duality
      - file: notebooks/07-market
      - file: notebooks/08-benchmark
      - file: notebooks/09-paper-and-book
  - caption: Which tax is best?
    numbered: 1
    chapters:
      - file: notebooks/10-tax-path
      - file: notebooks/11-policy
      - file: notebooks/12-instruments
  - caption: What if the market differs?
    numbered: 1
    chapters:
      - file: notebooks/13-change-the-model
      - file: notebooks/14-water
      - file: notebooks/15-operator-builds
  - caption: What about my own market?
    numbered: 1
    chapters:
      - file: notebooks/16-own-grid
      - file: notebooks/17-market-power
  - caption: Who sets the tax, and when?
    numbered: 1
    chapters:
      - file: notebooks/18-countries
      - file: notebooks/19-years
  - caption: Reference
    chapters:
      - file: book/paper-index
      - file: book/notation
      - file: book/case-format
      - file: book/saving
      - file: book/results
      - file: book/api
      - file: book/command-line
      - file: book/data
      - file: book/bibliography
      - file: book/contributing
