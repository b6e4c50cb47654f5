C     A matrix from FORTRAN 77. Its rows are (-1, 2, -1), and U is I.
      PROGRAM MATRIX
      INTEGER*8 S, N8, IA8(4), JA8(7)
      INTEGER IA(4), JA(7), IORDER(3), IBACK(3), IERR, I
      DOUBLE PRECISION A(7), F(3), U(3)
      DATA IA /1, 3, 6, 8/, JA /1, 2, 1, 2, 3, 2, 3/, IORDER /3, 1, 2/
      DATA N8 /3/, IA8 /0, 2, 5, 7/, JA8 /0, 1, 0, 1, 2, 1, 2/
      DATA A /2D0, 2*-1D0, 2D0, 2*-1D0, 2D0/, F /0D0, 0D0, 4D0/
      CALL PP_CREATE_CSR(S, 3, IA, JA, A, 1, IERR)
      CALL PP_SET_ORDERING(S, IORDER, 3, IERR)
      CALL PP_SOLVE(S, F, U, IERR)
      CALL PP_GET_ORDERING(S, IBACK, 3, IERR)
      DO 10 I = 1, 3
        IF (ABS(U(I) - I) .GT. 1D-14 .OR. IBACK(I) .NE. IORDER(I))
     &    STOP 1
   10 CONTINUE
      CALL PP_DESTROY(S)
      CALL PP_CREATE_CSR64(S, N8, IA8, JA8, A, 0, IERR)
      CALL PP_SET_OPTION(S, 'method', 'cg', IERR)
      A(7) = 6D0
      CALL PP_SET_VALUES(S, A, 7, IERR)
      CALL PP_SOLVE(S, F, U, IERR)
      IF (IERR .NE. 0 .OR. ABS(U(3) - 0.75D0) .GT. 1D-14) STOP 2
      CALL PP_SET_VALUES(S, A, 6, IERR)
      IF (IERR .NE. 1) STOP 3
      CALL PP_DESTROY(S)
      WRITE (*, '(A)') 'ok'
      END
