C     EVERY FORTRAN 77 ENTRY POINT, WITH NO MODULE AND TRAPS ON.
C     U = X + 3 Y IS EXACT ON ANY GRID.
      PROGRAM LEGACY
      INTEGER NX, NY
      PARAMETER (NX = 10, NY = 6)
      INTEGER*8 S
      INTEGER N(2), G(2), I, J, IERR
      DOUBLE PRECISION L(2), Y(NY), B(NY), FLUX(1), VALUE
      DOUBLE PRECISION F(NX,NY), U(0:NX+1,0:NY+1)
      REAL V(0:NX+1,0:NY+1)
      CHARACTER*20 BC
      CHARACTER*80 TEXT
      DATA N /NX, NY/, G /1, 1/, L /9D0, 1D0/
      DATA Y /0D0, 0.1D0, 0.3D0, 0.4D0, 0.8D0, 1D0/
C
      BC = 'DN-NN'
      CALL PP_CREATE(S, 2, N, L, BC, IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_SET_OPTION(S, 'centring  ', 'node', IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_SET_COORDINATES(S, 1, Y, NY, IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_SET_GHOSTS(S, 2, G, G, IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_SET_SHIFT(S, 2D0, IERR)
      CALL EXPECT(IERR, 0)
      DO 20 J = 1, NY
         B(J) = 3 * Y(J)
         DO 10 I = 1, NX
            F(I,J) = -2 * (I - 1 + B(J))
            V(I,J) = REAL(F(I,J))
   10    CONTINUE
   20 CONTINUE
      CALL PP_SET_BOUNDARY(S, 0, B, NY, IERR)
      CALL EXPECT(IERR, 0)
      FLUX(1) = 1
      CALL PP_SET_BOUNDARY(S, 1, FLUX, 1, IERR)
      FLUX(1) = -3
      CALL PP_SET_BOUNDARY(S, 2, FLUX, 1, IERR)
      FLUX(1) = 3
      CALL PP_SET_BOUNDARY(S, 3, FLUX, 1, IERR)
      CALL PP_SETUP(S, IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_SOLVE(S, F, U, IERR)
      CALL EXPECT(IERR, 0)
      CALL PP_GET_STAT(S, 'threads', VALUE, IERR)
      CALL EXPECT(NINT(VALUE), 1)
C
      CALL PP_SET_GHOSTS(S, 3, G, G, IERR)
      CALL PP_SOLVE_F32(S, V, V, IERR)
      CALL EXPECT(IERR, 1)
      CALL PP_LAST_ERROR(TEXT)
      CALL EXPECT(INDEX(TEXT, 'the arrays are f32'), 1)
      CALL PP_SET_OPTION(S, 'precision', 'f32', IERR)
      CALL PP_SOLVE_F32(S, V, V, IERR)
      CALL EXPECT(IERR, 0)
      DO 40 J = 1, NY
         DO 30 I = 1, NX
            IF (ABS(U(I,J) - (I - 1 + B(J))) .GT. 1D-12) STOP 2
            IF (ABS(V(I,J) - U(I,J)) .GT. 1D-4) STOP 3
   30    CONTINUE
   40 CONTINUE
C
      CALL PP_DESTROY(S)
      CALL PP_DESTROY(S)
      CALL PP_SETUP(S, IERR)
      CALL EXPECT(IERR, 1)
      CALL PP_LAST_ERROR(TEXT)
      IF (TEXT(1:18) .NE. 'the solver is null') STOP 4
      IF (TEXT(70:80) .NE. ' ') STOP 5
      WRITE (*, '(A)') 'ok'
      END
C
      SUBROUTINE EXPECT(IGOT, IWANT)
      INTEGER IGOT, IWANT
      CHARACTER*200 TEXT
      IF (IGOT .EQ. IWANT) RETURN
      CALL PP_LAST_ERROR(TEXT)
      WRITE (*, *) IGOT, IWANT, TEXT
      STOP 1
      END
