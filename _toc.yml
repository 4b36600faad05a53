format: jb-book
root: book/index
parts:
  - caption: I. Foundations
    numbered: 2
    chapters:
      - file: book/01_monte_carlo
      - file: book/02_comparing
      - file: book/03_stopping
  - caption: Labs for Part I
    chapters:
      - file: exercises/lab1_products
        sections: [{file: solutions/lab1_products, title: Worked solution}]
      - file: exercises/lab2_stopping
        sections: [{file: solutions/lab2_stopping, title: Worked solution}]
  - caption: II. Variance reduction
    numbered: 2
    chapters:
      - file: book/04_antithetic
      - file: book/05_barrier
      - file: book/06_control_variates
      - file: book/07_importance
      - file: book/08_conditional
      - file: book/09_strata_quasi
  - caption: Labs for Part II
    chapters:
      - file: exercises/lab3_barrier
        sections: [{file: solutions/lab3_barrier, title: Worked solution}]
      - file: exercises/lab4_controls
        sections: [{file: solutions/lab4_controls, title: Worked solution}]
      - file: exercises/lab5_rare_events
        sections: [{file: solutions/lab5_rare_events, title: Worked solution}]
  - caption: Appendices
    chapters:
      - file: book/notation
      - file: book/which_method
      - file: book/reference
      - file: book/instructors
      - file: book/bibliography
